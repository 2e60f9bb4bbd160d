package partner

import (
	"context"
	"errors"
	"log/slog"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

// ServeGateway is a gateway MC server (TS 23.280 10.8.3.2a), until ctx ends. It stores nothing.
//
// It is no proxy. It reads each request and response and writes a new one on its own connection, so
// no Via, Contact or Call-ID crosses, nor any header or XML element that mcxml does not know.
func ServeGateway(ctx context.Context, addresses []string, trust func() *Trust, log *slog.Logger) error {
	handle := func(c *caller, request *sipflow.Request, body mcxml.Body, reply func(mcxml.Verdict)) {
		forward(c, systemIn(request.URI), body, reply, log)
	}
	for _, address := range addresses {
		if err := listen(ctx, address, trust, handle); err != nil {
			return err
		}
	}
	return nil
}

// onwardHop returns the system that a caller's request is for, and where to send it. A request from our own server
// goes out to the partner that it names. Any other goes in to our server. The hop is zero if there is no way.
func (c *caller) onwardHop(target groupcfg.SystemName) (groupcfg.SystemName, hop) {
	switch system := c.trust.system; {
	case c.name == system.Name:
		return target, c.trust.directTo(target)
	case system.Gateway == nil:
		return system.Name, hop{}
	default:
		return system.Name, hop{address: system.Gateway.Server, name: system.Name}
	}
}

// forward passes a request on. It pairs each caller's connection with one of its own, and ends both if either fails,
// so that each server sees the other's failures at once.
func forward(c *caller, target groupcfg.SystemName, body mcxml.Body, reply func(mcxml.Verdict), log *slog.Logger) {
	to, next := c.onwardHop(target)
	pairedElsewhere := c.onward != nil && c.onwardTo != next
	if next.address == "" || pairedElsewhere {
		reply(mcxml.Verdict{Status: 403})
		return
	}
	if c.onward == nil {
		onward, err := dial(c.flow.Context(), c.trust, next)
		if err != nil {
			log.Debug("cannot pass a request on", "from", c.name, "to", to, "error", err)
			reply(mcxml.Verdict{Status: mcxml.StatusPartnerDown}) // The error stays here, because it names an address.
			return
		}
		c.onward = onward
		c.onwardTo = next
		context.AfterFunc(onward.Context(), func() { c.flow.Close(errors.New("the other side has gone")) })
	}
	c.onward.Send(newRequest(c.name, to, body), requestPatience, func(response *sipflow.Response, err error) {
		if err != nil {
			reply(mcxml.Verdict{Status: mcxml.StatusPartnerDown})
		} else {
			reply(response.Verdict())
		}
	})
}
