package mcclient

import (
	"cmp"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// reporter decides when the position is reported (TS 24.379 13.3).
type reporter struct {
	// position is where the user is, and reported where the server was last told that they are. Either may be nil.
	position, reported *announce.Location
	configuration      *mcxml.Configuration
	// requestID is set while the server waits for a report that it has asked for.
	requestID string
	// last is when the latest report was sent, and next when a trigger can next fire.
	last, next time.Time
}

// newSession keeps the configuration, and has the server told the position afresh.
func (r *reporter) newSession() {
	r.reported = nil
	r.last = time.Time{}
	r.requestID = ""
}

// receive takes the server's request for a report, or its configuration.
func (r *reporter) receive(location *mcxml.Location) {
	r.requestID = cmp.Or(location.RequestID, r.requestID)
	next := location.Configuration
	if next == nil {
		return
	}
	if next.Update && r.configuration != nil {
		inherit(next, r.configuration)
	}
	r.configuration = next
}

// inherit fills in what an update leaves out, from the configuration before it.
func inherit(update, before *mcxml.Configuration) {
	update.Emergency = cmp.Or(update.Emergency, before.Emergency)
	normal := &update.Normal
	normal.LeastInterval = cmp.Or(normal.LeastInterval, before.Normal.LeastInterval)
	if normal.PeriodID == "" {
		normal.PeriodID, normal.Period = before.Normal.PeriodID, before.Normal.Period
	}
	if normal.DistanceID == "" {
		normal.DistanceID, normal.Metres = before.Normal.DistanceID, before.Normal.Metres
	}
}

// SetLocation gives the position, or nil.
func (c *Client) SetLocation(at *announce.Location) { c.reporter.position = at }

// report sends the position if the server has asked for it, or if a trigger fires.
func (c *Client) report() {
	r := &c.reporter
	r.next = time.Time{}
	if !c.online {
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
	if report.ID == "" && report.Triggers == nil {
		return
	}
	r.requestID = ""
	r.reported = r.position
	r.last = c.now
	c.alert.hurryBeat()
	// The verdict is ignored, since the next report makes up for one that is lost.
	c.request(Message, mcxml.Body{Location: &mcxml.Location{Report: report}}, func(mcxml.Verdict) {})
	// Nothing is due any more, so this second pass only sets the time of the next report.
	c.report()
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
