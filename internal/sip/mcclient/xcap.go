package mcclient

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/textfile"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	xcapPatience = 30 * time.Second
	xcapRetry    = 15 * time.Second
)

type fetchedDocument struct {
	etag    string
	content []byte
}

// xcapClient fetches the user's documents (TS 24.481 6.3.3, TS 24.484 6.3.3), each only if it has changed.
type xcapClient struct {
	*connection
	http *http.Client
	have map[string]fetchedDocument
}

// followDocuments fetches the documents, and again whenever the server says that one has changed.
func (c *connection) followDocuments() {
	x := &xcapClient{
		connection: c,
		http: &http.Client{
			Transport: &http.Transport{TLSClientConfig: c.tls.Clone()},
			Timeout:   xcapPatience,
			// No redirect is followed, so that the token goes nowhere else.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		have: make(map[string]fetchedDocument),
	}
	var watched []string
	unwatch := func() {}
	for {
		paths, contents, err := x.fetchAll()
		x.http.CloseIdleConnections()
		if c.ctx.Err() != nil {
			return
		}
		c.observer.Documents(contents, err)
		var retry <-chan time.Time
		if err != nil {
			retry = time.After(xcapRetry)
		} else if !slices.Equal(paths, watched) {
			unwatch()
			watched = paths
			unwatch = c.watch(documents, mcxml.Body{
				Info:      &mcxml.Info{Token: c.account.Server.Token},
				Resources: &mcxml.Resources{Paths: paths},
			})
		}
		select {
		case <-c.stale:
		case <-retry:
		case <-c.ctx.Done():
			return
		}
	}
}

var errWithheld = errors.New("the server does not give it")

// fetchAll returns the profile, then each of its groups that the server gives.
// paths also lists the groups that are withheld, so that those are watched too.
func (x *xcapClient) fetchAll() (paths []string, contents [][]byte, err error) {
	paths = []string{mcxml.ProfilePath(x.account.User)}
	content, err := x.fetch(paths[0])
	if err != nil {
		return nil, nil, fmt.Errorf("the user profile: %w", err)
	}
	_, profile, err := groupcfg.ParseDocument("the user profile", content)
	if err != nil {
		return nil, nil, err
	}
	if profile == nil || len(profile.Groups) > groupcfg.MaxGroups {
		return nil, nil, errors.New("the user profile is not one, or lists more than 256 groups")
	}
	contents = append(contents, content)
	for _, group := range profile.Groups {
		paths = append(paths, mcxml.GroupPath(group))
		if content, err := x.fetch(mcxml.GroupPath(group)); err == nil {
			contents = append(contents, content)
		} else if !errors.Is(err, errWithheld) {
			return nil, nil, fmt.Errorf("%s: %w", group, err)
		}
	}
	return paths, contents, nil
}

func (x *xcapClient) fetch(path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(x.ctx, http.MethodGet, x.account.Server.XCAPRoot+"/"+path, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+string(x.account.Server.Token))
	if etag := x.have[path].etag; etag != "" {
		request.Header.Set("If-None-Match", etag)
	}
	response, err := x.http.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // The wrapper only repeats the URL.
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		content, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, textfile.MaxSize))
		if err != nil {
			return nil, err
		}
		x.have[path] = fetchedDocument{response.Header.Get("ETag"), content}
	case http.StatusNotModified:
	case http.StatusForbidden, http.StatusNotFound:
		return nil, errWithheld
	default:
		return nil, fmt.Errorf("the server answers %d", response.StatusCode)
	}
	return x.have[path].content, nil
}
