package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// ErrNoAgent means that nothing listens on the socket.
var ErrNoAgent = errors.New("no agent is running")

// permissionError means that the caller may not open the socket with this path.
type permissionError string

func (e permissionError) Error() string {
	return fmt.Sprintf("no permission to use %s; run this as the agent's user, or join its group", string(e))
}

func (permissionError) Unwrap() error { return fs.ErrPermission }

const (
	// answerTimeout is well past the longest that an agent waits for its disk or its server.
	answerTimeout = 30 * time.Second
	// redialDelay is the wait between tries to reach an agent that is starting.
	redialDelay = 20 * time.Millisecond
)

// Client talks to an agent over its socket, or over a [Pipe].
type Client struct {
	http *http.Client
	// as is the hosted user that it acts for, if any.
	as string
}

// NewClient returns a client of the agent at a socket. It connects only when used.
func NewClient(socket string) *Client { return NewPatientClient(socket, 0) }

// NewPatientClient returns a client that, for a while from now, waits for an agent that is starting.
func NewPatientClient(socket string, patience time.Duration) *Client {
	end := time.Now().Add(patience)
	return newClient(func(ctx context.Context) (net.Conn, error) { return dialUntil(ctx, socket, end) })
}

func newClient(dial func(context.Context) (net.Conn, error)) *Client {
	transport := &http.Transport{
		DialContext:           func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
		ResponseHeaderTimeout: answerTimeout,
		// The client lets go first, so that a press is never sent on a connection that the server is just closing.
		IdleConnTimeout: idleTimeout / 2,
	}
	return &Client{http: &http.Client{Transport: transport}}
}

// dialUntil tries at least once.
func dialUntil(ctx context.Context, socket string, end time.Time) (net.Conn, error) {
	for {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
		switch {
		case err == nil:
			return conn, nil
		case errors.Is(err, fs.ErrPermission):
			return nil, permissionError(socket)
		case ctx.Err() != nil || !time.Now().Before(end):
			return nil, fmt.Errorf(`%w at %s; start one with "mcue run", or name its socket with --socket`, ErrNoAgent, socket)
		}
		time.Sleep(redialDelay)
	}
}

// Close closes idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Raise implements [Agent].
func (c *Client) Raise(ctx context.Context, request AlertRequest) (Result, error) {
	return post(ctx, c, routeRaise, request)
}

// Cancel implements [Agent].
func (c *Client) Cancel(ctx context.Context, request CancelRequest) (Result, error) {
	return post(ctx, c, routeCancel, request)
}

// CheckIn implements [Agent].
func (c *Client) CheckIn(ctx context.Context, request CheckInRequest) (Result, error) {
	return post(ctx, c, routeCheckIn, request)
}

// Respond implements [Agent].
func (c *Client) Respond(ctx context.Context, request RespondRequest) (Result, error) {
	return post(ctx, c, routeRespond, request)
}

// Dismiss implements [Agent].
func (c *Client) Dismiss(ctx context.Context, request DismissRequest) (Result, error) {
	return post(ctx, c, routeDismiss, request)
}

// Select implements [Agent].
func (c *Client) Select(ctx context.Context, request SelectRequest) (Result, error) {
	return post(ctx, c, routeSelect, request)
}

// SetLocation implements [Agent].
func (c *Client) SetLocation(ctx context.Context, request LocationRequest) (Result, error) {
	return post(ctx, c, routeLocation, request)
}

// Affiliate implements [Agent].
func (c *Client) Affiliate(ctx context.Context, request AffiliationRequest) (Result, error) {
	return post(ctx, c, routeAffiliate, request)
}

// Deaffiliate implements [Agent].
func (c *Client) Deaffiliate(ctx context.Context, request AffiliationRequest) (Result, error) {
	return post(ctx, c, routeDeaffiliate, request)
}

// Decide implements [Agent].
func (c *Client) Decide(ctx context.Context, request DecisionRequest) (Result, error) {
	return post(ctx, c, routeDecide, request)
}

// Alias implements [Agent].
func (c *Client) Alias(ctx context.Context, request AliasRequest) (Result, error) {
	return post(ctx, c, routeAlias, request)
}

// Regroup implements [Agent].
func (c *Client) Regroup(ctx context.Context, request RegroupRequest) (Result, error) {
	return post(ctx, c, routeRegroup, request)
}

// CancelRegroup implements [Agent].
func (c *Client) CancelRegroup(ctx context.Context, request RegroupCancelRequest) (Result, error) {
	return post(ctx, c, routeCancelRegroup, request)
}

// ListRegroups implements [Agent].
func (c *Client) ListRegroups(ctx context.Context, _ RegroupListRequest) (Result, error) {
	return call[Result](ctx, c, routeRegroups, nil)
}

// Reload implements [Agent].
func (c *Client) Reload(ctx context.Context, request ReloadRequest) (Result, error) {
	return post(ctx, c, routeReload, request)
}

// Status implements [Agent].
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, routeStatus, nil)
}

// Log implements [Agent].
func (c *Client) Log(ctx context.Context, limit int) ([]Event, error) {
	return call[[]Event](ctx, c, fmt.Sprintf("%s?limit=%d", routeLog, limit), nil)
}

func post[Request any](ctx context.Context, c *Client, route string, request Request) (Result, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return Result{}, &Error{Code: CodeInvalid, Message: err.Error()}
	}
	if string(body) == "{}" { // A plain press has no options, and is out sooner if there is nothing to parse.
		body = nil
	}
	return call[Result](ctx, c, route, body)
}

func call[Answer any](ctx context.Context, c *Client, route string, body []byte) (answer Answer, err error) {
	answerBody, err := c.send(ctx, route, body)
	if err != nil {
		return answer, err
	}
	defer answerBody.Close()
	err = json.NewDecoder(answerBody).Decode(&answer)
	return answer, err
}

// send returns the body of a successful answer, which the caller must close. A refusal is an [*Error].
func (c *Client) send(ctx context.Context, route string, body []byte) (io.ReadCloser, error) {
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(ctx, method, "http://mcue"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set(headerGiven, time.Now().UTC().Format(time.RFC3339Nano))
	if c.as != "" {
		request.Header.Set(headerAs, url.PathEscape(c.as))
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, explainNoAnswer(ctx, err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	var refusal errorBody
	err = json.NewDecoder(response.Body).Decode(&refusal)
	if err != nil || refusal.Error == nil {
		return nil, fmt.Errorf("the agent answered %s; it may be of another release, so restart it", response.Status)
	}
	return nil, refusal.Error
}

// explainNoAnswer takes an error of [http.Client.Do], and leaves out its URL, which would mean nothing to the user.
func explainNoAnswer(ctx context.Context, err error) error {
	cause := errors.Unwrap(err)
	neverSent := errors.Is(cause, ErrNoAgent) || errors.As(cause, new(permissionError))
	if neverSent || ctx.Err() != nil {
		return cause
	}
	return fmt.Errorf(`the agent did not answer (%w); "mcue status" shows whether the command took effect`, cause)
}
