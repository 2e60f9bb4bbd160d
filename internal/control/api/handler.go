package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/mcue/mcue/internal/base/safetext"
)

// maxRequest bounds the header of a request, and again its body.
const maxRequest = 64 << 10

// The routes, as patterns of [http.ServeMux].
const (
	routeRaise         = "POST /v1/alert"
	routeCancel        = "DELETE /v1/alert"
	routeCheckIn       = "POST /v1/check-in"
	routeRespond       = "POST /v1/respond"
	routeDismiss       = "POST /v1/dismiss"
	routeSelect        = "POST /v1/select"
	routeLocation      = "POST /v1/location"
	routeAffiliate     = "POST /v1/affiliate"
	routeDeaffiliate   = "POST /v1/deaffiliate"
	routeDecide        = "POST /v1/decide"
	routeAlias         = "POST /v1/alias"
	routeRegroup       = "POST /v1/regroup"
	routeCancelRegroup = "DELETE /v1/regroup"
	routeRegroups      = "GET /v1/regroup"
	routeReload        = "POST /v1/reload"
	routeStatus        = "GET /v1/status"
	routeLog           = "GET /v1/log"
	routeEvents        = "GET /v1/events"
)

// route answers a request, for the agent that it has been found to be for.
type route func(http.ResponseWriter, *http.Request, Agent)

func routes() map[string]route {
	return map[string]route{
		routeRaise:         command(Agent.Raise),
		routeCancel:        command(Agent.Cancel),
		routeCheckIn:       command(Agent.CheckIn),
		routeRespond:       command(Agent.Respond),
		routeDismiss:       command(Agent.Dismiss),
		routeSelect:        command(Agent.Select),
		routeLocation:      command(Agent.SetLocation),
		routeAffiliate:     command(Agent.Affiliate),
		routeDeaffiliate:   command(Agent.Deaffiliate),
		routeDecide:        command(Agent.Decide),
		routeAlias:         command(Agent.Alias),
		routeRegroup:       command(Agent.Regroup),
		routeCancelRegroup: command(Agent.CancelRegroup),
		routeRegroups:      command(Agent.ListRegroups),
		routeReload:        command(Agent.Reload),
		routeEvents:        serveEvents,
		routeStatus:        serveStatus,
		routeLog:           serveLog,
	}
}

// agentMux serves each route for the agent that find picks, and the description of them all.
func agentMux(find func(*http.Request) (Agent, error)) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc(routeOpenAPI, serveOpenAPI)
	for pattern, serve := range routes() {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			agent, err := find(r)
			if err != nil {
				refuse(w, err)
				return
			}
			serve(w, r, agent)
		})
	}
	return mux
}

func serveStatus(w http.ResponseWriter, r *http.Request, agent Agent) {
	status, err := agent.Status(r.Context())
	reply(w, status, err)
}

func serveLog(w http.ResponseWriter, r *http.Request, agent Agent) {
	limit, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("limit"), "0"))
	if err != nil || limit < 0 {
		refuse(w, &Error{Code: CodeInvalid, Message: "limit must be a whole number, or 0 for all"})
		return
	}
	events, err := agent.Log(r.Context(), limit)
	reply(w, append([]Event{}, events...), err) // An empty journal is [], and not null.
}

// command makes the route of one of an agent's commands.
func command[Request any](run func(Agent, context.Context, Request) (Result, error)) route {
	return func(w http.ResponseWriter, r *http.Request, agent Agent) {
		var request Request
		if err := decode(w, r, &request); err != nil {
			refuse(w, err)
			return
		}
		result, err := run(agent, commandContext(r), request)
		reply(w, result, err)
	}
}

// decode reads a request's body. An empty one leaves the defaults.
func decode[Request any](w http.ResponseWriter, r *http.Request, request *Request) error {
	if r.ContentLength == 0 {
		return nil
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(requestTimeout)) // Every listener of ours supports deadlines.
	defer func() { _ = control.SetReadDeadline(time.Time{}) }()
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
	if errors.As(err, new(*http.MaxBytesError)) {
		return &Error{Code: CodeTooLarge, Message: "the request is larger than the limit of 64 KiB"}
	}
	if err == nil && len(bytes.TrimSpace(body)) > 0 {
		err = unmarshalStrictly(body, request)
	}
	if err != nil {
		return &Error{Code: CodeInvalid, Message: fmt.Sprintf("the body is not the JSON that this route takes: %v", err)}
	}
	return nil
}

// unmarshalStrictly refuses an unknown field, so that a misspelt "user" cannot cancel the wrong alert.
func unmarshalStrictly[Request any](body []byte, request *Request) error {
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(request); err != nil {
		return err
	}
	if decoder.More() {
		return errors.New("text follows the object")
	}
	return nil
}

func reply[T any](w http.ResponseWriter, value T, err error) {
	if err != nil {
		refuse(w, err)
		return
	}
	write(w, http.StatusOK, value)
}

func refuse(w http.ResponseWriter, err error) {
	refusal, ok := errors.AsType[*Error](err)
	if !ok {
		refusal = &Error{Code: CodeFailed, Message: err.Error()}
	}
	if refusal.Code == CodeUnauthorised {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	write(w, refusal.Code.httpStatus(), errorBody{refusal})
}

func write[T any](w http.ResponseWriter, status int, value T) {
	data, err := safetext.JSON(value)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(data) // A write fails only if the client has gone.
}
