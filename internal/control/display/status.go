package display

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/control/api"
)

// Status writes what matters most first.
func (p *Printer) Status(s api.Status) {
	switch {
	case s.Emergency:
	case s.CancelledByOther(): // The user has not said that the emergency is over.
	case s.HasOpenAlert(s.User):
		p.Linef(Caution, "%s has no alert on this device, but has one open on another.", s.User)
	default:
		p.Linef(Plain, "%s is not in emergency.", s.User)
	}
	p.OwnAlert(s)
	p.Timers(s)
	p.Blank()
	p.heard(s)
	for _, e := range s.Exercises {
		p.Linef(Caution, "EXERCISE   by %s on %s, first heard %s; it is not an emergency", e.User, groupLabel(s.Groups, e.Group), ago(e.FirstHeardAt, s.Time))
	}
	for _, ask := range s.Server.Requests {
		var changes []string
		for _, id := range ask.Affiliate {
			changes = append(changes, "join "+groupLabel(s.Groups, id))
		}
		for _, id := range ask.Deaffiliate {
			changes = append(changes, "leave "+groupLabel(s.Groups, id))
		}
		p.Linef(Caution, `%s asks you to %s; run "mcue affiliate --accept" or "--decline" within %s.`,
			ask.From, strings.Join(changes, ", "), span(ask.ExpiresAt.Sub(s.Time)))
	}
	p.Blank()

	var rows []Row
	if s.Location != nil {
		rows = append(rows, Row{Plain, []string{"Position", strings.TrimPrefix(place(s.Location, nil, s.Time), "at ")}})
	} else {
		rows = append(rows, Row{Caution, []string{"Position", `unknown; "mcue location set" gives one`}})
	}
	for _, area := range s.InsideAreas {
		rows = append(rows, Row{Caution, []string{"Inside", "alert area " + area}})
	}
	if s.Server.State != api.ServerNone {
		rows = append(rows, Row{Plain, []string{"Server", s.Server.Address + "  " + string(s.Server.State)}})
	}
	for _, alias := range s.Server.Aliases {
		rows = append(rows, Row{Plain, []string{"Alias", string(alias)}})
	}
	if len(s.Hosted) > 0 {
		hosted := make([]api.Member, len(s.Hosted))
		for i, user := range s.Hosted {
			hosted[i].User = user
		}
		rows = append(rows, Row{Plain, []string{"Hosts", listed(hosted)}})
	}
	for _, link := range s.Interfaces {
		rows = append(rows, Row{Plain, []string{"Interface", strings.Join(append([]string{link.Name, link.State}, link.Addresses...), "  ")}})
	}
	for _, g := range s.Groups {
		rows = append(rows, Row{Plain, []string{"Group", strings.Join(append([]string{cmp.Or(g.Name, string(g.ID)), g.Multicast}, groupRemarks(g, s.Groups)...), "  ")}})
	}
	p.Table("", rows)
	if len(s.Warnings) > 0 {
		p.Blank()
		p.Warnings(s.Warnings)
	}
}

// Timers writes what will raise an alert unless the user acts.
func (p *Printer) Timers(s api.Status) {
	if t := s.Countdown; t != nil {
		p.Linef(Alarm, `An alert will be raised in %s; "mcue cancel" aborts that.`, until(t.Due, s.Time))
	}
	switch t := s.CheckIn; {
	case t == nil:
	case t.Due.IsZero():
		p.Linef(Quiet, "The check-in timer waits for the end of your emergency.")
	case t.Imminent:
		p.Linef(Alarm, `CHECK IN NOW: an alert will be raised in %s, unless you run "mcue check-in".`, until(t.Due, s.Time))
	default:
		p.Linef(Plain, "Check in within %s, by %s, or an alert will be raised.", until(t.Due, s.Time), t.Due.Local().Format(time.TimeOnly))
	}
}

// OwnAlert writes the user's latest alert, and no more than is known of its delivery.
func (p *Printer) OwnAlert(s api.Status) {
	alert := s.Alert
	if alert == nil {
		return
	}
	group := groupLabel(s.Groups, alert.Group)
	onItsWay := func(d *api.ServerDelivery) bool {
		return d != nil && d.State == api.DecisionPending && s.Server.State == api.ServerConnected
	}
	if alert.State != api.Active {
		p.ownCancel(s, group)
		p.delivery("Cancel", alert.CancelDelivery, alert.CancelAcknowledgedBy, onItsWay(alert.CancelServer))
		p.serverDelivery(alert.CancelServer)
		if alert.State == api.Cancelling && alert.CancelDelivery != api.NotSent {
			p.Linef(Quiet, "  The cancel is still being repeated.")
		}
		return
	}

	p.Linef(Alarm, "EMERGENCY: %s raised an alert on %s %s.", s.User, group, ago(alert.RaisedAt, s.Time))
	if s.Silent {
		p.Linef(Quiet, "  It is silent: the console and the hooks give no sign of it.")
	}
	p.delivery("Alert", alert.Delivery, alert.AcknowledgedBy, onItsWay(alert.Server))
	p.serverDelivery(alert.Server)
	if len(alert.NotConfirmed) > 0 {
		p.Linef(Caution, "  Not confirmed by %d: %s", len(alert.NotConfirmed), listed(alert.NotConfirmed))
	}
	for _, response := range alert.Responses {
		p.Linef(Good, "  COMING: %s%s, %s%s", who(response.Member), unverified(s.Groups, alert.Group, response.Verified), ago(response.At, s.Time), quoted(response.Note))
	}
}

func (p *Printer) ownCancel(s api.Status, group string) {
	when := ago(s.Alert.CancelledAt, s.Time)
	if !s.CancelledByOther() {
		p.Linef(Good, "Alert on %s cancelled %s.", group, when)
		return
	}
	p.Linef(Alarm, "ALERT ENDED: %s cancelled your alert on %s %s.", s.Alert.CancelledBy, group, when)
	p.Linef(Alarm, "  %s", raiseAgain(s.Alert.Silent))
}

func (p *Printer) delivery(what string, delivery api.Delivery, acks []api.Confirmation, toServer bool) {
	members := make([]api.Member, len(acks))
	for i, ack := range acks {
		members[i] = ack.Member
	}
	switch {
	case delivery == api.NotSent && toServer:
		p.Linef(Caution, "  %s is on its way to the server only.", what)
	case delivery == api.NotSent:
		p.Linef(Alarm, "  %s NOT SENT: no link works. It goes out as soon as one does.", what)
	case len(acks) == 0:
		p.Linef(Caution, "  %s sent; no device has confirmed it yet.", what)
	default:
		p.Linef(Plain, "  %s received by %s: %s", what, Count(len(acks), "device"), listed(members))
	}
}

func (p *Printer) serverDelivery(d *api.ServerDelivery) {
	switch {
	case d == nil:
	case d.Via != "":
		p.Linef(Plain, "  Accepted by the server, says the gateway %s.", d.Via)
	case d.State == api.DecisionAccepted:
		p.Linef(Plain, "  Accepted by the server.")
	case d.State == api.DecisionRefused:
		p.Linef(Alarm, "  REFUSED by the server: %s", d.Reason)
	case d.Reason != "":
		p.Linef(Caution, "  The server has not accepted it yet: %s", d.Reason)
	default:
		p.Linef(Caution, "  The server has not accepted it yet.")
	}
}

// Outcomes writes how each part of a command ended.
func (p *Printer) Outcomes(outcomes []api.Outcome) {
	for _, o := range outcomes {
		style := map[api.Decision]Style{api.DecisionRefused: Alarm, api.DecisionFailed: Alarm, api.DecisionPending: Caution}[o.State]
		p.Linef(style, "%s", strings.TrimSuffix(fmt.Sprintf("%s: %s: %s", o.Subject, o.State, o.Reason), ": "))
	}
}

func (p *Printer) heard(s api.Status) {
	const most = 50
	if len(s.Heard) == 0 {
		p.Linef(Plain, "No alerts heard.")
		return
	}
	for _, h := range s.Heard[:min(len(s.Heard), most)] {
		from := who(h.Member)
		if h.FunctionalAlias != "" {
			from += " as " + h.FunctionalAlias
		}
		if h.Organization != "" {
			from += ", " + h.Organization + ","
		}
		from += " on " + groupLabel(s.Groups, h.Group) + unverified(s.Groups, h.Group, h.Verified)
		if len(s.HeardFrom(h.User)) > 1 {
			from += tag(h.ID)
		}
		switch h.State {
		case api.Active:
			latest := "last " + ago(h.LastHeardAt, s.Time)
			if h.OnServer {
				latest = "open at the server"
			}
			p.Linef(Alarm, "ALERT      %s: first heard %s, %s", from, ago(h.FirstHeardAt, s.Time), latest)
		case api.Lost:
			p.Linef(Caution, "LOST       %s: last heard %s, and NOT cancelled", from, ago(h.LastHeardAt, s.Time))
		default:
			by := ""
			if h.CancelledByOther() {
				by = fmt.Sprintf(", by %s", h.CancelledBy)
			}
			p.Linef(Quiet, "cancelled  %s: %s%s", from, ago(h.EndedAt, s.Time), by)
			if s.HasOpenAlert(h.User) {
				p.Linef(Caution, "           %s", anotherOpen)
			}
			continue
		}
		p.Linef(Plain, "           %s", place(h.Location, s.Location, s.Time))
		if h.Response != nil && h.Response.Delivered {
			p.Linef(Good, "           you are coming; their device has confirmed that%s", quoted(h.Response.Note))
		} else if h.Response != nil {
			p.Linef(Caution, "           you are coming; their device has not confirmed that%s", quoted(h.Response.Note))
		}
	}
	if len(s.Heard) > most {
		p.Linef(Caution, "and %d more; --json lists all", len(s.Heard)-most)
	}
}

func groupRemarks(g api.Group, all []api.Group) []string {
	var remarks []string
	if g.EmergencyGroup {
		remarks = append(remarks, "emergency group")
	}
	if g.Preconfigured {
		remarks = append(remarks, "preconfigured")
	}
	if r := g.Regroup; r != nil && r.Broadcast {
		remarks = append(remarks, "broadcast REGROUP of "+parts(*r, all))
	} else if r != nil {
		remarks = append(remarks, "REGROUP of "+parts(*r, all))
	}
	if g.InEmergency {
		remarks = append(remarks, "IN EMERGENCY")
	}
	if g.Affiliation != "none" {
		remarks = append(remarks, g.Affiliation)
	}
	if g.Sealed {
		remarks = append(remarks, strings.TrimSpace("sealed "+strings.Join(g.Keys, ", ")))
	}
	if g.SendPlain {
		remarks = append(remarks, "also plain")
	}
	return remarks
}

// Groups writes a table of groups.
func (p *Printer) Groups(groups []api.Group) {
	rows := []Row{{Quiet, []string{"GROUP", "ID", "LAYER 2", "MULTICAST", "SERVICES", ""}}}
	for _, g := range groups {
		rows = append(rows, Row{Plain, []string{
			cmp.Or(g.Name, "-"), string(g.ID), cmp.Or(g.L2GroupID, "-"), cmp.Or(g.Multicast, "-"), strings.Join(g.Services, ","), strings.Join(groupRemarks(g, groups), "; "),
		}})
	}
	p.Table("", rows)
}

// Warnings writes each with its code.
func (p *Printer) Warnings(warnings []api.Warning) {
	for _, w := range warnings {
		p.Linef(Caution, "warning (%s): %s", w.Code, w.Message)
	}
}
