package api

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
)

// The routes that only the socket has.
const (
	routeProcess = "GET /v1/process"
	routeConsole = "POST /v1/console"
)

// headerAs names the hosted user that a request on the socket is for, escaped as a URL's path is.
const headerAs = "Mcue-As"

// Device is what the socket offers: whoever can open it may act for every user there.
type Device interface {
	// As returns the agent of a hosted user, by ID or name, or for "" the device's own.
	As(user string) (Agent, error)
	// Console opens the console, for a user named in the same way.
	Console(user string, request ConsoleRequest) (Console, error)
	Process() Process
}

// Process says what an agent was started with. The paths are absolute.
type Process struct {
	Config   string `json:"config"`
	StateDir string `json:"state_dir"`
}

// ConsoleRequest opens the console, which then stays open across restarts. Close ends that, and voids the token.
type ConsoleRequest struct {
	Close bool `json:"close,omitempty"`
}

// Console is where a user's console is. Each address holds their token.
type Console struct {
	Addresses []string `json:"addresses"`
	// Fingerprint is the SHA-256 of the certificate, if an address has HTTPS.
	Fingerprint string `json:"fingerprint,omitzero"`
}

// userOf returns the hosted user that a request names, or "". A name that is not validly escaped is taken as it stands.
func userOf(r *http.Request) string {
	user, err := url.PathUnescape(r.Header.Get(headerAs))
	if err != nil {
		return r.Header.Get(headerAs)
	}
	return user
}

// LocalHandler serves the socket.
func LocalHandler(device Device) http.Handler {
	mux := agentMux(func(r *http.Request) (Agent, error) { return device.As(userOf(r)) })
	mux.HandleFunc(routeProcess, func(w http.ResponseWriter, _ *http.Request) { reply(w, device.Process(), nil) })
	mux.HandleFunc(routeConsole, func(w http.ResponseWriter, r *http.Request) {
		var request ConsoleRequest
		if err := decode(w, r, &request); err != nil {
			refuse(w, err)
			return
		}
		console, err := device.Console(userOf(r), request)
		reply(w, console, err)
	})
	return mux
}

// As returns a client that acts for a hosted user, over the same connections.
func (c *Client) As(user string) *Client { return &Client{http: c.http, as: user} }

// Process asks what the agent was started with.
func (c *Client) Process(ctx context.Context) (Process, error) {
	return call[Process](ctx, c, routeProcess, nil)
}

// Console opens or closes the console.
func (c *Client) Console(ctx context.Context, request ConsoleRequest) (Console, error) {
	body, _ := json.Marshal(request) // A struct of one bool always marshals.
	return call[Console](ctx, c, routeConsole, body)
}
