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
	p.noEmergency(s)
	p.OwnAlert(s)
	p.Timers(s)
	p.Blank()
	p.heard(s)
	for _, e := range s.Exercises {
		p.Linef(Caution, "EXERCISE   by %s on %s, first heard %s; it is not an emergency",
			e.User, groupLabel(s.Groups, e.Group), ago(e.FirstHeardAt, s.Time))
	}
	for _, ask := range s.Server.Requests {
		p.ask(ask, s)
	}
	p.Blank()
	p.Table("", deviceRows(s))
	if len(s.Warnings) > 0 {
		p.Blank()
		p.Warnings(s.Warnings)
	}
}

// noEmergency says that the user is not in emergency, if that is known.
// It is not known after someone else's cancel, since the user has not said that the emergency is over.
func (p *Printer) noEmergency(s api.Status) {
	if s.Emergency || s.CancelledByOther() {
		return
	}
	if s.HasOpenAlert(s.User) {
		p.Linef(Caution, "%s has no alert on this device, but has one open on another.", s.User)
		return
	}
	p.Linef(Plain, "%s is not in emergency.", s.User)
}

func (p *Printer) ask(ask api.Ask, s api.Status) {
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

// deviceRows describes the position, the server, the interfaces and the groups.
func deviceRows(s api.Status) []Row {
	var rows []Row
	add := func(style Style, label string, parts ...string) {
		rows = append(rows, Row{style, []string{label, strings.Join(parts, "  ")}})
	}
	if s.Location != nil {
		add(Plain, "Position", strings.TrimPrefix(place(s.Location, nil, s.Time), "at "))
	} else {
		add(Caution, "Position", `unknown; "mcue location set" gives one`)
	}
	for _, area := range s.InsideAreas {
		add(Caution, "Inside", "alert area "+area)
	}
	if s.Server.State != api.ServerNone {
		add(Plain, "Server", s.Server.Address, string(s.Server.State))
	}
	for _, alias := range s.Server.Aliases {
		add(Plain, "Alias", string(alias))
	}
	if len(s.Hosted) > 0 {
		hosted := make([]api.Member, len(s.Hosted))
		for i, user := range s.Hosted {
			hosted[i].User = user
		}
		add(Plain, "Hosts", listed(hosted))
	}
	for _, link := range s.Interfaces {
		add(Plain, "Interface", append([]string{link.Name, link.State}, link.Addresses...)...)
	}
	for _, g := range s.Groups {
		name := cmp.Or(g.Name, string(g.ID))
		add(Plain, "Group", append([]string{name, g.Multicast}, groupRemarks(g, s.Groups)...)...)
	}
	return rows
}

// Timers writes what will raise an alert unless the user acts.
func (p *Printer) Timers(s api.Status) {
	if t := s.Countdown; t != nil {
		p.Linef(Alarm, `An alert will be raised in %s; "mcue cancel" aborts that.`, until(t.Due, s.Time))
	}
	t := s.CheckIn
	if t == nil {
		return
	}
	switch {
	case t.Due.IsZero():
		p.Linef(Quiet, "The check-in timer waits for the end of your emergency.")
	case t.Imminent:
		p.Linef(Alarm, `CHECK IN NOW: an alert will be raised in %s, unless you run "mcue check-in".`, until(t.Due, s.Time))
	default:
		p.Linef(Plain, "Check in within %s, by %s, or an alert will be raised.",
			until(t.Due, s.Time), t.Due.Local().Format(time.TimeOnly))
	}
}

// Outcomes writes how each part of a command ended.
func (p *Printer) Outcomes(outcomes []api.Outcome) {
	styles := map[api.Decision]Style{api.DecisionRefused: Alarm, api.DecisionFailed: Alarm, api.DecisionPending: Caution}
	for _, o := range outcomes {
		p.Linef(styles[o.State], "%s", strings.TrimSuffix(fmt.Sprintf("%s: %s: %s", o.Subject, o.State, o.Reason), ": "))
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
	if g.Affiliation != api.AffiliationNone {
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
			cmp.Or(g.Name, "-"),
			string(g.ID),
			cmp.Or(g.L2GroupID, "-"),
			cmp.Or(g.Multicast, "-"),
			strings.Join(g.Services, ","),
			strings.Join(groupRemarks(g, groups), "; "),
		}})
	}
	p.Table("", rows)
}

// Warnings writes each warning with its code.
func (p *Printer) Warnings(warnings []api.Warning) {
	for _, w := range warnings {
		p.Linef(Caution, "warning (%s): %s", w.Code, w.Message)
	}
}
