package partner

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

const (
	// A link is probed once it has been quiet for probeAfter. It is given up when a request has
	// waited for patience with nothing at all heard, so that a user has an answer within 5 s.
	probeAfter  = 2 * time.Second
	patience    = 2500 * time.Millisecond
	watchPeriod = 250 * time.Millisecond
	// requestPatience is for a partner that is answering, but far behind.
	requestPatience = time.Minute
	// redialPause is jittered down by up to half.
	redialPause = time.Second
)

// Link is a connection to a partner that has answered. It is safe for concurrent use.
type Link struct {
	flow     *sipflow.Flow
	from, to groupcfg.SystemName
	opened   time.Time
	// waiting counts the requests under way.
	waiting atomic.Int64
	// waitingSince is when waiting last rose from zero, as a duration since opened.
	waitingSince atomic.Int64
}

// Keep holds a link to a partner until ctx ends. It calls up with each new link, and down after each failure.
func Keep(ctx context.Context, trust *Trust, to groupcfg.SystemName, up func(*Link), down func(error)) {
	for {
		err := connect(ctx, trust, to, up)
		if ctx.Err() != nil {
			return
		}
		down(err)
		select {
		case <-time.After(redialPause/2 + rand.N(redialPause/2)):
		case <-ctx.Done():
			return
		}
	}
}

// dial opens a flow that ends with ctx, and takes no requests.
func dial(ctx context.Context, trust *Trust, to hop) (*sipflow.Flow, error) {
	brief, stop := context.WithTimeout(ctx, patience)
	defer stop()
	refuse := func(_ *sipflow.Flow, _ *sipflow.Request, respond func(sipflow.Response)) {
		respond(sipflow.Response{Status: 403})
	}
	endpoint := groupcfg.Endpoint{Transport: groupcfg.TLS, HostPort: to.address}
	flow, err := sipflow.Dial(brief, endpoint, trust.clientConfig(to), refuse)
	if err != nil {
		return nil, err
	}
	untie := context.AfterFunc(ctx, func() { flow.Close(ctx.Err()) })
	context.AfterFunc(flow.Context(), func() { untie() })
	return flow, nil
}

// connect makes one link, gives it to up, and returns why it failed.
func connect(ctx context.Context, trust *Trust, to groupcfg.SystemName, up func(*Link)) error {
	flow, err := dial(ctx, trust, trust.routeTo(to))
	if err != nil {
		return err
	}
	defer flow.Close(nil)
	l := &Link{flow: flow, from: trust.system.Name, to: to, opened: time.Now()}
	// Only an answer shows that the partner has taken our certificate, and that any gateways are through.
	response, err := flow.Do(newRequest(l.from, to, mcxml.Body{}), patience)
	if err != nil {
		return err
	}
	if verdict := response.Verdict(); !verdict.OK() {
		return fmt.Errorf("it answers: %v", verdict)
	}
	up(l)
	return l.watch()
}

// watch probes a quiet link, and returns once the link has failed.
func (l *Link) watch() error {
	tick := time.NewTicker(watchPeriod)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-l.flow.Context().Done():
			return context.Cause(l.flow.Context())
		}
		silence := l.flow.Silence()
		waiting := l.waiting.Load() > 0
		waited := time.Since(l.opened) - time.Duration(l.waitingSince.Load())
		switch {
		case waiting && min(silence, waited) > patience:
			return errors.New("it has stopped answering")
		case !waiting && silence > probeAfter:
			l.Send(mcxml.Body{}, func(mcxml.Verdict) {})
		}
	}
}

// Send sends requests in order, and never blocks.
// If the partner does not decide a request, the link fails, and decided is not called.
func (l *Link) Send(body mcxml.Body, decided func(mcxml.Verdict)) {
	if l.waiting.Load() == 0 {
		l.waitingSince.Store(int64(time.Since(l.opened)))
	}
	l.waiting.Add(1)
	l.flow.Send(newRequest(l.from, l.to, body), requestPatience, func(response *sipflow.Response, err error) {
		l.waiting.Add(-1)
		switch {
		case err != nil:
			l.flow.Close(err)
		case response.Status >= 500 && response.Verdict().Passing():
			l.flow.Close(fmt.Errorf("it answers: %v", response.Verdict()))
		default:
			decided(response.Verdict())
		}
	})
}

func uriOf(system groupcfg.SystemName) string { return "sip:" + string(system) }

// newRequest makes a PUBLISH of affiliations, a MESSAGE of anything else, and an OPTIONS of nothing.
func newRequest(from, to groupcfg.SystemName, body mcxml.Body) *sipflow.Request {
	contentType, data := body.Encode()
	request := &sipflow.Request{
		Method:  sipflow.Message,
		URI:     uriOf(to),
		From:    sipflow.Party{URI: uriOf(from), Tag: sipflow.NewID()},
		To:      sipflow.Party{URI: uriOf(to)},
		CallID:  sipflow.NewID(),
		CSeq:    1,
		Headers: sipflow.Headers{{"P-Asserted-Service", mcxml.ICSI}, {"Content-Type", contentType}},
		Body:    data,
	}
	if body.Presence != nil {
		request.Method = sipflow.Publish
		request.Headers = append(request.Headers, sipflow.Headers{{"Event", "presence"}, {"Expires", mcxml.Forever}}...)
	} else if data == nil {
		request.Method = sipflow.Options
	}
	return request
}
