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
	switch {
	case b.dropped:
	case len(b.outbox) >= maxOutbox:
		s.metrics.limited.WithLabelValues("outbox").Inc()
		s.cutOff(b, errors.New("the client is too far behind"))
	default:
		if b.outbox = append(b.outbox, o); len(b.outbox) == 1 {
			s.sendFirst(b)
		}
	}
}

func (s *server) sendFirst(b *binding) {
	b.flow.Send(b.outbox[0].request, deliveryPatience, func(response *sipflow.Response, err error) {
		s.post(func() {
			if b.dropped {
				return
			}
			if err != nil || (mcxml.Verdict{Status: response.Status}).Passing() {
				s.metrics.deliveries.WithLabelValues("failed").Inc()
				s.cutOff(b, errors.New("the client does not answer"))
				return
			}
			s.metrics.deliveries.WithLabelValues("answered").Inc()
			answered := b.outbox[0].answered
			if b.outbox = b.outbox[1:]; len(b.outbox) > 0 {
				s.sendFirst(b)
			}
			answered(response.Status)
		})
	})
}

func routes(values []string) (headers sipflow.Headers) {
	for _, value := range values {
		headers = append(headers, [2]string{"Route", value})
	}
	return headers
}

func (s *server) deliver(d mcsystem.Delivery) {
	bindings := s.byClient[d.To]
	if len(bindings) == 0 {
		return
	}
	b, service := bindings[len(bindings)-1], s.config.Load().fleet.System.ServiceURI
	contentType, data := d.Body.Encode()
	s.enqueue(b, outgoing{&sipflow.Request{
		Method: sipflow.Message, URI: cmp.Or(b.uri, b.identity), From: sipflow.Party{URI: service, Tag: sipflow.NewID()}, To: sipflow.Party{URI: b.identity},
		CallID: sipflow.NewID(), CSeq: 1, Body: data, Headers: append(routes(b.path), sipflow.Headers{
			{"P-Asserted-Identity", sipflow.Party{URI: service}.String()}, {"P-Asserted-Service", mcxml.ICSI},
			{"Accept-Contact", mcxml.RequireMCPTT}, {"Accept-Contact", mcxml.RequireICSI}, {"Content-Type", contentType},
		}...),
	}, func(status int) {
		if d.Receipt != nil && status/100 == 2 {
			s.system.Delivered(time.Now(), d.To, d.Receipt)
		} else if d.Receipt != nil {
			s.system.Declined(d.To, d.Receipt)
		}
	}})
}
