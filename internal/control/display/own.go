package display

import "github.com/mcue/mcue/internal/control/api"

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
		from := who(response.Member) + unverified(s.Groups, alert.Group, response.Verified)
		p.Linef(Good, "  COMING: %s, %s%s", from, ago(response.At, s.Time), quoted(response.Note))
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

// delivery writes which devices have the alert or its cancel. toServer means that it is on its way to the server.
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
	if d == nil {
		return
	}
	switch {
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
