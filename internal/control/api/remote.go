package api

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/mcue/mcue/groupcfg"
)

// Remote is the API on a TCP port, where a request acts only for the user whose token it bears.
type Remote struct {
	// ByToken returns nil for a token that is nobody's.
	ByToken func(token groupcfg.Secret) Agent
	// IsOwnHost reports whether a host name or address is one that clients are meant to use.
	IsOwnHost func(host string) bool
	// Page serves all that is outside the API, to anyone.
	Page http.Handler
}

// Handler serves the page and the API. It refuses other host names, which stops DNS rebinding, and other origins.
// It sets no cookie, so no other page can borrow a session.
func (remote Remote) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", remote.Page)
	mux.Handle("/v1/", agentMux(remote.find))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		own := url.URL{Scheme: "https", Host: r.Host}
		if r.TLS == nil {
			own.Scheme = "http"
		}
		origin := r.Header.Get("Origin")
		switch {
		case !remote.IsOwnHost(own.Hostname()):
			refuse(w, &Error{Code: CodeForbidden, Message: `the agent is not known by that host name; use the address from "mcue console"`})
		case origin != "" && origin != own.String():
			refuse(w, &Error{Code: CodeForbidden, Message: "pages of other origins cannot use the agent"})
		default:
			mux.ServeHTTP(w, r)
		}
	})
}

// find returns the agent of the user whose token a request bears.
func (remote Remote) find(r *http.Request) (Agent, error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	agent := remote.ByToken(groupcfg.Secret(token))
	switch {
	case agent == nil || !strings.EqualFold(scheme, "Bearer"):
		const message = `the token is missing or no longer valid; send it as "Authorization: Bearer TOKEN"`
		return nil, &Error{Code: CodeUnauthorised, Message: message}
	case r.Header.Get(headerAs) != "":
		return nil, &Error{Code: CodeForbidden, Message: "a token acts for its own user alone"}
	case r.Pattern == routeReload:
		return nil, &Error{Code: CodeForbidden, Message: "the configuration is reloaded only on the device itself"}
	}
	return agent, nil
}
