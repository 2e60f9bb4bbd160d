package api

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// willingAgent accepts a press and a reload.
type willingAgent struct{ Agent }

func (willingAgent) Raise(context.Context, AlertRequest) (Result, error)   { return Result{}, nil }
func (willingAgent) Reload(context.Context, ReloadRequest) (Result, error) { return Result{}, nil }

// remoteHandler is the API of the host "gateway", which knows the token "good".
func remoteHandler() http.Handler {
	return Remote{
		ByToken: func(token groupcfg.Secret) Agent {
			if token != "good" {
				return nil
			}
			return willingAgent{}
		},
		IsOwnHost: func(host string) bool { return host == "gateway" },
		Page:      http.NotFoundHandler(),
	}.Handler()
}

func TestARequestOverTCPNeedsItsTokenHostAndOrigin(t *testing.T) {
	const alert = "https://gateway/v1/alert"
	for name, test := range map[string]struct {
		url, header, value string
		want               int
	}{
		"the console's page": {alert, "Origin", "https://gateway", http.StatusOK},
		"no token":           {alert, "Authorization", "", http.StatusUnauthorized},
		"a wrong token":      {alert, "Authorization", "Bearer bad", http.StatusUnauthorized},
		"another scheme":     {alert, "Authorization", "Basic good", http.StatusUnauthorized},
		"another origin":     {alert, "Origin", "https://other.example", http.StatusForbidden},
		"another user":       {alert, headerAs, "medic1", http.StatusForbidden},
		"another host":       {"https://other.example/v1/alert", "Origin", "https://other.example", http.StatusForbidden},
		"a reload":           {"https://gateway/v1/reload", "Origin", "", http.StatusForbidden},
		"opening a console":  {"https://gateway/v1/console", "Origin", "", http.StatusNotFound},
	} {
		request := httptest.NewRequestWithContext(t.Context(), http.MethodPost, test.url, nil)
		request.Header.Set("Authorization", "Bearer good")
		request.Header.Set(test.header, test.value)
		answer := httptest.NewRecorder()
		remoteHandler().ServeHTTP(answer, request)
		if answer.Code != test.want {
			t.Errorf("%s: got %d; want %d", name, answer.Code, test.want)
		}
	}
}

func TestTheOpenAPIFileIsServedWithNoToken(t *testing.T) {
	for name, handler := range map[string]http.Handler{"the socket": LocalHandler(nil), "TCP": remoteHandler()} {
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://gateway/v1/openapi.yaml", nil))
		if answer.Body.String() != testenv.ReadFile(t, "openapi.yaml") || answer.Header().Get("Content-Type") != "application/yaml" {
			t.Errorf("%s: got %d, with %v", name, answer.Code, answer.Header())
		}
	}
}
