package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// ErrNoAgent means that nothing listens on the socket.
var ErrNoAgent = errors.New("no agent is running")

var errNoPermission = errors.New("no permission")

// answerTimeout is well past the longest that an agent waits for its disk or its server.
const answerTimeout = 30 * time.Second

// Client talks to an agent over its socket.
type Client struct {
	http *http.Client
	// as is the hosted user that it acts for, if any.
	as string
}

// NewClient returns a client of the agent at a socket. It connects only when used.
func NewClient(socket string) *Client { return NewPatientClient(socket, 0) }

// NewPatientClient returns one that, for a while from now, waits for an agent that is starting.
func NewPatientClient(socket string, patience time.Duration) *Client {
	end := time.Now().Add(patience)
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
		for err != nil && !errors.Is(err, fs.ErrPermission) && ctx.Err() == nil && time.Now().Before(end) {
			time.Sleep(20 * time.Millisecond)
			conn, err = new(net.Dialer).DialContext(ctx, "unix", socket)
		}
		switch {
		case errors.Is(err, fs.ErrPermission):
			return nil, fmt.Errorf("%w to use %s; run this as the agent's user, or join its group", errNoPermission, socket)
		case err != nil:
			return nil, fmt.Errorf(`%w at %s; start one with "mcue run", or name its socket with --socket`, ErrNoAgent, socket)
		}
		return conn, nil
	}
	return &Client{http: &http.Client{Transport: &http.Transport{DialContext: dial, ResponseHeaderTimeout: answerTimeout}}}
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

// Events implements [Agent].
func (c *Client) Events(ctx context.Context) (<-chan Event, error) {
	response, err := c.send(ctx, routeEvents, nil) //nolint:bodyclose // The goroutine closes it.
	if err != nil {
		return nil, err
	}
	events := make(chan Event)
	go func() {
		defer close(events)
		defer response.Body.Close()
		for lines := bufio.NewScanner(response.Body); lines.Scan(); {
			var event Event
			if data, ok := bytes.CutPrefix(lines.Bytes(), []byte("data: ")); ok && json.Unmarshal(data, &event) == nil {
				select {
				case events <- event:
				case <-ctx.Done():
				}
			}
		}
	}()
	return events, nil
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
	response, err := c.send(ctx, route, body)
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&answer)
	return answer, err
}

func (c *Client) send(ctx context.Context, route string, body []byte) (*http.Response, error) {
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(ctx, method, "http://mcue"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.as != "" {
		request.Header.Set(headerAs, url.PathEscape(c.as))
	}
	response, err := c.http.Do(request)
	if err != nil {
		if err = errors.Unwrap(err); errors.Is(err, ErrNoAgent) || errors.Is(err, errNoPermission) || ctx.Err() != nil {
			return nil, err
		}
		return nil, fmt.Errorf(`the agent did not answer (%w); "mcue status" shows whether the command took effect`, err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	var refusal errorBody
	if json.NewDecoder(response.Body).Decode(&refusal) != nil || refusal.Error == nil {
		return nil, fmt.Errorf("the agent answered %s; it may be of another release, so restart it", response.Status)
	}
	return nil, refusal.Error
}
