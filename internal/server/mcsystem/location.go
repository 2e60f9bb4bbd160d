package mcsystem

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// emergencyMetres is the distance that counts as a move for a user in emergency.
const emergencyMetres = 10

// reportTriggers returns when a client is to report its position.
func (s *System) reportTriggers() *mcxml.Configuration {
	normal := mcxml.Triggers{
		LeastInterval: time.Second,
		PeriodID:      "period",
		Period:        s.fleet.System.ReportPeriod,
		DistanceID:    "distance",
		Metres:        s.fleet.System.ReportMetres,
	}
	inEmergency := normal
	inEmergency.Metres = min(normal.Metres, emergencyMetres)
	return &mcxml.Configuration{Normal: normal, Emergency: &inEmergency}
}

// positionIn returns the position in a location body, or nil. The body may be nil.
func positionIn(location *mcxml.Location) *announce.Location {
	if location == nil || location.Report == nil {
		return nil
	}
	return location.Report.Position
}

// locate takes a client's position. A position without a time gets that of its arrival,
// so that it is never passed on later as fresh.
func (s *System) locate(u *user, c *Client, at *announce.Location) {
	if at == nil {
		return
	}
	if at.Time.IsZero() {
		at.Time = s.now
	}
	c.Position = at
	s.storeClient(c)
	s.review(u, c)
	// Members who hear only the server must learn that the user has moved. An alert with beats has the position in those.
	for _, alert := range s.alertsOf(u.key) {
		if alert.Open() && alert.Sender == c.Key && alert.Beat == 0 {
			r := alert.identity()
			r.Heard = s.now
			r.Location = at
			s.hear(emergency.Word{Record: r, Details: alert.Details})
		}
	}
	s.tellNews(cause{})
}

// moved reports whether a user in emergency has gone far enough for the members to be told. from may be nil.
func moved(from, to *announce.Location) bool {
	return from == nil || from.DistanceTo(*to) >= emergencyMetres
}

// reviewAlertAreas tells a client that it has entered an alert area, or left the last. The notice names no area.
func (s *System) reviewAlertAreas(u *user, c *Client) {
	var inside []string
	entered := false
	for i := range u.areas {
		area := &u.areas[i]
		wasInside := slices.Contains(c.Inside, area.Name)
		if area.Inside(wasInside, *c.Position) {
			inside = append(inside, area.Name)
			entered = entered || !wasInside
		}
	}
	leftTheLast := len(inside) == 0 && len(c.Inside) > 0
	if entered || leftTheLast {
		s.tellArea(c, entered)
	}
	c.Inside = inside
}

// tellArea sends the notice about alert areas. That of an entry is owed until the client has taken it.
func (s *System) tellArea(c *Client, entered bool) {
	var receipt *Receipt
	c.EntryOwed = entered
	if entered {
		receipt = &Receipt{}
	}
	s.deliver(c, mcxml.Body{Info: &mcxml.Info{AlertArea: mcxml.FlagOf(entered)}}, receipt)
	s.storeClient(c)
}
