package mcclient

import (
	"cmp"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// reporter decides when the position is reported (TS 24.379 13.3).
type reporter struct {
	position, reported *announce.Location
	configuration      *mcxml.Configuration
	requestID          string
	last, next         time.Time
}

// newSession keeps the configuration, and has the server told the position afresh.
func (r *reporter) newSession() { r.reported, r.last, r.requestID = nil, time.Time{}, "" }

func (r *reporter) receive(location *mcxml.Location) {
	r.requestID = cmp.Or(location.RequestID, r.requestID)
	next := location.Configuration
	if next == nil {
		return
	}
	if before := r.configuration; next.Update && before != nil {
		n, b := &next.Normal, before.Normal
		n.LeastInterval, next.Emergency = cmp.Or(n.LeastInterval, b.LeastInterval), cmp.Or(next.Emergency, before.Emergency)
		if n.PeriodID == "" {
			n.PeriodID, n.Period = b.PeriodID, b.Period
		}
		if n.DistanceID == "" {
			n.DistanceID, n.Metres = b.DistanceID, b.Metres
		}
	}
	r.configuration = next
}

// SetLocation gives the position, or nil.
func (c *Client) SetLocation(at *announce.Location) { c.reporter.position = at }

func (c *Client) report() {
	r := &c.reporter
	if r.next = (time.Time{}); !c.online {
		return
	}
	report := &mcxml.Report{Emergency: c.alert.active, ID: r.requestID, Position: r.position}
	if r.configuration != nil && r.position != nil {
		triggers := r.configuration.Normal
		if c.alert.active {
			triggers = *cmp.Or(r.configuration.Emergency, &triggers)
		}
		report.Triggers = r.fire(c.now, triggers)
	}
	if report.ID != "" || report.Triggers != nil {
		r.requestID, r.reported, r.last = "", r.position, c.now
		c.alert.hurryBeat()
		c.request(Message, mcxml.Body{Location: &mcxml.Location{Report: report}}, func(mcxml.Verdict) {}) // The next one mends a loss.
		c.report()                                                                                        // to time the next
	}
}

// fire returns the triggers that are due, or else sets when one next could be.
func (r *reporter) fire(now time.Time, t mcxml.Triggers) (fired []string) {
	soonest := r.last.Add(max(t.LeastInterval, time.Second))
	due := func(id string, at time.Time) {
		if at.Before(soonest) {
			at = soonest
		}
		if !at.After(now) {
			fired = append(fired, id)
		} else if r.next.IsZero() || at.Before(r.next) {
			r.next = at
		}
	}
	if t.PeriodID != "" {
		due(t.PeriodID, r.last.Add(t.Period))
	}
	if t.DistanceID != "" && (r.reported == nil || r.reported.DistanceTo(*r.position) >= float64(t.Metres)) {
		due(t.DistanceID, soonest)
	}
	return fired
}
