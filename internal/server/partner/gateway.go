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
	for _, address := range addresses {
		if err := listen(ctx, address, trust, func(c *caller, request *sipflow.Request, body mcxml.Body, reply func(mcxml.Verdict)) {
			forward(c, systemIn(request.URI), body, reply, log)
		}); err != nil {
			return err
		}
	}
	return nil
}

// forward pairs each connection with one of its own, and ends both if either fails. So each server sees the other's failures at once.
func forward(c *caller, target groupcfg.SystemName, body mcxml.Body, reply func(mcxml.Verdict), log *slog.Logger) {
	system := c.trust.system
	to, next := system.Name, hop{}
	if c.name == system.Name {
		to, next = target, c.trust.directTo(target)
	} else if system.Gateway != nil {
		next = hop{system.Gateway.Server, system.Name}
	}
	if next.address == "" || (c.onward != nil && c.onwardTo != next) {
		reply(mcxml.Verdict{Status: 403})
		return
	}
	if c.onward == nil {
		onward, err := dial(c.flow.Context(), c.trust, next)
		if err != nil {
			log.Debug("cannot pass a request on", "from", c.name, "to", to, "error", err)
			reply(mcxml.Verdict{Status: mcxml.StatusPartnerDown}) // The reason would name an address.
			return
		}
		c.onward, c.onwardTo = onward, next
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
