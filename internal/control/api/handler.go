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
		routeEvents:        stream,
		routeStatus: func(w http.ResponseWriter, r *http.Request, agent Agent) {
			status, err := agent.Status(r.Context())
			reply(w, status, err)
		},
		routeLog: func(w http.ResponseWriter, r *http.Request, agent Agent) {
			limit, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("limit"), "0"))
			if err != nil || limit < 0 {
				refuse(w, &Error{Code: CodeInvalid, Message: "limit must be a whole number, or 0 for all"})
				return
			}
			events, err := agent.Log(r.Context(), limit)
			reply(w, append([]Event{}, events...), err)
		},
	}
}

// agentMux serves each route for the agent that find picks.
func agentMux(find func(*http.Request) (Agent, error)) *http.ServeMux {
	mux := http.NewServeMux()
	for pattern, serve := range routes() {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if agent, err := find(r); err != nil {
				refuse(w, err)
			} else {
				serve(w, r, agent)
			}
		})
	}
	return mux
}

func command[Request any](run func(Agent, context.Context, Request) (Result, error)) route {
	return func(w http.ResponseWriter, r *http.Request, agent Agent) {
		var request Request
		if err := decode(w, r, &request); err != nil {
			refuse(w, err)
			return
		}
		// A press counts even if whoever made it hangs up at once.
		result, err := run(agent, context.WithoutCancel(r.Context()), request)
		reply(w, result, err)
	}
}

func decode[Request any](w http.ResponseWriter, r *http.Request, request *Request) error {
	if r.ContentLength == 0 {
		return nil
	}
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(10 * time.Second)) // Every server of ours can.
	defer func() { _ = control.SetReadDeadline(time.Time{}) }()
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
	if errors.As(err, new(*http.MaxBytesError)) {
		return &Error{Code: CodeTooLarge, Message: "the request is larger than the limit of 64 KiB"}
	}
	if err == nil && len(bytes.TrimSpace(body)) > 0 {
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.DisallowUnknownFields()
		if err = decoder.Decode(request); err == nil && decoder.More() {
			err = errors.New("text follows the object")
		}
	}
	if err != nil {
		return &Error{Code: CodeInvalid, Message: fmt.Sprintf("the body is not the JSON that this route takes: %v", err)}
	}
	return nil
}

func reply[T any](w http.ResponseWriter, value T, err error) {
	if err == nil {
		write(w, http.StatusOK, value)
	} else {
		refuse(w, err)
	}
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
	_, _ = w.Write(data) // Nobody is left to tell.
}

// stream sends server-sent events. The header goes out only once the subscription stands.
func stream(w http.ResponseWriter, r *http.Request, agent Agent) {
	events, err := agent.Events(r.Context())
	if err != nil {
		refuse(w, err)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	control := http.NewResponseController(w)
	_ = control.Flush()
	for event := range events {
		data, err := safetext.JSON(event)
		if err != nil {
			continue
		}
		if _, err := fmt.Fprintf(w, "data: %s\n", data); err != nil || (len(events) == 0 && control.Flush() != nil) {
			return
		}
	}
}
