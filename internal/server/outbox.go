package server

import (
	"cmp"
	"errors"
	"time"

	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

const (
	// A client is cut off if it takes longer than deliveryPatience over one request, or falls maxOutbox behind.
	deliveryPatience = 10 * time.Second
	maxOutbox        = 4096
)

// outgoing is a request for a client, and what to do with the status of its response.
type outgoing struct {
	request  *sipflow.Request
	answered func(status int)
}

// enqueue sends each client one request at a time, so that neither UDP nor a proxy can put a cancel before its alert.
func (s *server) enqueue(b *binding, o outgoing) {
	if b.dropped {
		return
	}
	if len(b.outbox) >= maxOutbox {
		s.metrics.limited.WithLabelValues("outbox").Inc()
		s.cutOff(b, errors.New("the client is too far behind"))
		return
	}
	b.outbox = append(b.outbox, o)
	if len(b.outbox) == 1 {
		s.sendFirst(b)
	}
}

func (s *server) sendFirst(b *binding) {
	b.flow.Send(b.outbox[0].request, deliveryPatience, func(response *sipflow.Response, err error) {
		s.post(func() { s.firstEnded(b, response, err) })
	})
}

// firstEnded takes the outcome of the request that was under way, and sends the next.
func (s *server) firstEnded(b *binding, response *sipflow.Response, err error) {
	if b.dropped {
		return
	}
	if err != nil || (mcxml.Verdict{Status: response.Status}).Passing() {
		s.metrics.deliveries.WithLabelValues("failed").Inc()
		s.cutOff(b, errors.New("the client does not answer"))
		return
	}
	s.metrics.deliveries.WithLabelValues("answered").Inc()
	first := b.outbox[0]
	b.outbox = b.outbox[1:]
	if len(b.outbox) > 0 {
		s.sendFirst(b)
	}
	first.answered(response.Status)
}

// routes returns a Route header for each value of a Path or a Record-Route.
func routes(values []string) (headers sipflow.Headers) {
	for _, value := range values {
		headers = append(headers, [2]string{"Route", value})
	}
	return headers
}

// deliver sends a MESSAGE by the client's newest binding, and tells the system whether the client took it.
func (s *server) deliver(d mcsystem.Delivery) {
	bindings := s.byClient[d.To]
	if len(bindings) == 0 {
		return
	}
	b := bindings[len(bindings)-1]
	answered := func(status int) {
		if d.Receipt == nil {
			return
		}
		if status/100 == 2 {
			s.system.Delivered(time.Now(), d.To, d.Receipt)
		} else {
			s.system.Declined(d.To, d.Receipt)
		}
	}
	s.enqueue(b, outgoing{request: s.newMessage(b.contact, d.Body), answered: answered})
}

func (s *server) newMessage(to contact, body mcxml.Body) *sipflow.Request {
	service := s.config.Load().fleet.System.ServiceURI
	contentType, data := body.Encode()
	return &sipflow.Request{
		Method: sipflow.Message,
		URI:    cmp.Or(to.uri, to.identity),
		From:   sipflow.Party{URI: service, Tag: sipflow.NewID()},
		To:     sipflow.Party{URI: to.identity},
		CallID: sipflow.NewID(),
		CSeq:   1,
		Headers: append(routes(to.path), sipflow.Headers{
			{"P-Asserted-Identity", sipflow.Party{URI: service}.String()},
			{"P-Asserted-Service", mcxml.ICSI},
			{"Accept-Contact", mcxml.RequireMCPTT},
			{"Accept-Contact", mcxml.RequireICSI},
			{"Content-Type", contentType},
		}...),
		Body: data,
	}
}
