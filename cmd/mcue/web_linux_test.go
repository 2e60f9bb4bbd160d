package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// webClient makes requests from inside a host.
type webClient struct {
	t    *testing.T
	host *nslan.Host
	// trusted is a file with the only certificate to trust.
	trusted string
}

// do takes a method and a URL, and headers as name and value in turn. It returns the status and the body, or the error.
func (c webClient) do(line string, headers ...string) string {
	roots := x509.NewCertPool()
	certificate, _ := os.ReadFile(c.trusted) // Without it nothing is trusted.
	roots.AppendCertsFromPEM(certificate)
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots},
		DialContext: func(ctx context.Context, network, address string) (conn net.Conn, err error) {
			err = c.host.Do(func() (err error) {
				conn, err = new(net.Dialer).DialContext(ctx, network, address)
				return err
			})
			return conn, err
		},
	}}
	method, address, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(c.t.Context(), method, address, nil)
	testenv.Must(c.t, err)
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	request.Host = request.Header.Get("Host")
	response, err := client.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

// await repeats a request until its answer matches.
func (c webClient) await(pattern, line string, headers ...string) {
	c.t.Helper()
	var answer string
	defer func() {
		if c.t.Failed() {
			c.t.Logf("%s %q gave: %.2000s", line, headers, answer)
		}
	}()
	testenv.Eventually(c.t, "the answer matches "+pattern, func() bool {
		answer = c.do(line, headers...)
		return regexp.MustCompile("(?s)" + pattern).MatchString(answer)
	})
}
