package mcclient

import (
	"errors"
	"time"

	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/internal/sip/sipflow"
)

const (
	// A connection is probed after idleProbe of silence, and given up if idlePatience then passes without a word.
	idleProbe, idlePatience = 10 * time.Second, 4 * time.Second
	// These two take their place while an alert waits for the server.
	urgentProbe, urgentPatience = 400 * time.Millisecond, 1400 * time.Millisecond
)

// watchdog returns when the connection has ended, and ends one that is silently dead.
//
// It probes with OPTIONS, which every server must answer somehow. A link that is known to be slow gets more time.
func (c *connection) watchdog() {
	var probed time.Time // This is when the probe was sent, while it is unanswered.
	for {
		flow, _ := c.flows()
		quiet, patience := idleProbe, idlePatience
		if c.urgent.Load() {
			quiet, patience = urgentProbe, urgentPatience
		}
		silence := flow.Silence()
		if silence < time.Since(probed) { // Something has come since the probe.
			probed = time.Time{}
		}
		if probed.IsZero() && silence >= quiet {
			probed = time.Now()
			c.probe()
		}
		wait := quiet - silence
		if !probed.IsZero() {
			wait = max(patience, 3*c.roundTrip) - time.Since(probed)
			if wait <= 0 {
				c.end(errors.New("the server has stopped answering"))
			}
			wait = min(wait, quiet)
		}
		select {
		case <-time.After(wait):
		case <-c.hurry:
		case <-c.ctx.Done():
			return
		}
	}
}

func (c *connection) probe() {
	flow, udp := c.flows()
	flow.Send(c.newRequest(sipflow.Options, mcxml.Body{}), requestPatience, func(response *sipflow.Response, err error) {
		if err != nil {
			return // The watchdog decides.
		}
		verdict := response.Verdict()
		proxyLostServer := verdict.Status == 408 || verdict.Status == 503
		if proxyLostServer || verdict.Warning == mcxml.WarnUnknownUser {
			c.end(c.failure("keep-alive", verdict))
		}
	})
	if udp != nil && udp != flow { // The server may still send by the UDP flow, so NATs must keep it open.
		udp.Send(c.newRequest(sipflow.Options, mcxml.Body{}), requestPatience, func(*sipflow.Response, error) {})
	}
}
