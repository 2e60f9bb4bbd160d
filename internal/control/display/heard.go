package display

import (
	"fmt"

	"github.com/mcue/mcue/internal/control/api"
)

// underAlert indents a line to the text of the alert above it.
const underAlert = "           "

// heard writes the alerts of others, in the status's order.
func (p *Printer) heard(s api.Status) {
	const most = 50
	if len(s.Heard) == 0 {
		p.Linef(Plain, "No alerts heard.")
		return
	}
	for _, h := range s.Heard[:min(len(s.Heard), most)] {
		switch h.State {
		case api.Active:
			p.heardActive(h, s)
		case api.Lost:
			p.heardLost(h, s)
		default:
			p.heardCancelled(h, s)
		}
	}
	if len(s.Heard) > most {
		p.Linef(Caution, "and %d more; --json lists all", len(s.Heard)-most)
	}
}

func (p *Printer) heardActive(h api.Heard, s api.Status) {
	latest := "last " + ago(h.LastHeardAt, s.Time)
	if h.OnServer {
		latest = "open at the server"
	}
	p.Linef(Alarm, "ALERT      %s: first heard %s, %s", origin(h, s), ago(h.FirstHeardAt, s.Time), latest)
	p.placeAndResponse(h, s)
}

func (p *Printer) heardLost(h api.Heard, s api.Status) {
	p.Linef(Caution, "LOST       %s: last heard %s, and NOT cancelled", origin(h, s), ago(h.LastHeardAt, s.Time))
	p.placeAndResponse(h, s)
}

func (p *Printer) heardCancelled(h api.Heard, s api.Status) {
	by := ""
	if h.CancelledByOther() {
		by = fmt.Sprintf(", by %s", h.CancelledBy)
	}
	p.Linef(Quiet, "cancelled  %s: %s%s", origin(h, s), ago(h.EndedAt, s.Time), by)
	if s.HasOpenAlert(h.User) {
		p.Linef(Caution, underAlert+anotherOpen)
	}
}

func (p *Printer) placeAndResponse(h api.Heard, s api.Status) {
	p.Linef(Plain, underAlert+"%s", place(h.Location, s.Location, s.Time))
	if h.Response == nil {
		return
	}
	if h.Response.Delivered {
		p.Linef(Good, underAlert+"you are coming; their device has confirmed that%s", quoted(h.Response.Note))
	} else {
		p.Linef(Caution, underAlert+"you are coming; their device has not confirmed that%s", quoted(h.Response.Note))
	}
}

// origin says whose alert it is and on which group, and which of their alerts if they have several.
func origin(h api.Heard, s api.Status) string {
	text := who(h.Member)
	if h.FunctionalAlias != "" {
		text += " as " + h.FunctionalAlias
	}
	if h.Organization != "" {
		text += ", " + h.Organization + ","
	}
	text += " on " + groupLabel(s.Groups, h.Group) + unverified(s.Groups, h.Group, h.Verified)
	if len(s.HeardFrom(h.User)) > 1 {
		text += tag(h.ID)
	}
	return text
}
