// Package links turns an agent's messages into datagrams on its groups' addresses, and datagrams back into messages.
// It owns the groups' keys and replay counters. On a relay it also passes datagrams from one interface to the others.
package links

import (
	"errors"
	"net/netip"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/relay"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/timeline"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// Needs is what the links use, and do not own. Neither function may block.
type Needs struct {
	Send     func(prose.Datagram) []prose.Attempt
	Plan     func(multicast.Plan)
	Clock    *timeline.Timeline
	Settings *settings.InForce
	Warnings *report.Warnings
	Traffic  *report.Traffic
}

// Links is every way in which an agent reaches its groups off network.
type Links struct {
	use Needs

	ledger *prose.Ledger
	// savedRevision is the ledger's revision when it was last seen to need saving.
	savedRevision uint64

	byGroup   map[announce.GroupID][]channel // by canonical ID
	byAddress map[netip.Addr][]channel
	// alertLink is how the own alert's group was reached at the raise. It outlives a reload.
	alertLink *prose.Group

	interfaces []api.Interface
	// forwarder is nil unless the device is a relay.
	forwarder *relay.Forwarder
}

// channel is one way to reach a group.
type channel struct {
	*prose.Channel
	id       announce.GroupID
	address  netip.Addr
	priority prose.PPPP
	// retired means that it is kept only for the own alert, and the replies to that.
	retired bool
}

// New takes up the stored replay counters, and the link of a stored alert, which may be nil. [Links.Open] must follow.
func New(needs Needs, marks []prose.Mark, alertLink *prose.Group) *Links {
	ledger := prose.NewLedger(marks)
	return &Links{use: needs, ledger: ledger, savedRevision: ledger.Revision(), alertLink: alertLink}
}

// Transmit sends a message on every link of its group, and reports whether it left on any.
func (l *Links) Transmit(message announce.Message, hops prose.Hops) (left bool) {
	ownWord := hops == prose.Direct && FromOriginator(message.Type)
	for _, ch := range l.byGroup[message.Group.Canonical()] {
		if ch.retired && !ownWord {
			continue
		}
		for _, d := range l.encode(ch, message, hops) {
			d.Hops = hops
			if l.Emit(d) {
				left = true
			}
		}
	}
	l.expectEcho(message, hops)
	return left
}

// FromOriginator reports whether a type of message comes from the user who has raised the alert, and is no reply to it.
func FromOriginator(t announce.Type) bool {
	switch t {
	case announce.AlertAck, announce.CancelAck, announce.Answer, announce.Inquiry:
		return false
	default:
		return !t.Test()
	}
}

func (l *Links) encode(ch channel, message announce.Message, hops prose.Hops) []prose.Datagram {
	datagrams, err := ch.Encode(message)
	if err != nil {
		l.use.Traffic.OverLimit("datagram", "a reply was not sent, because the other user's ID makes it longer than 1,200 bytes")
		return nil
	}
	announces := (message.Type == announce.Alert || message.Type == announce.Cancel) && !message.RecordOnly
	if len(datagrams) > 0 || hops != prose.FromServer || !announces {
		return datagrams
	}
	// The server's alert was heard unsealed, and must not gain a seal here. A sealed group shows it as unverified.
	payload, _ := message.Encode() // Its parts fitted when it was heard.
	return []prose.Datagram{{To: netip.AddrPortFrom(ch.address, announce.Port), Payload: payload, Priority: ch.priority}}
}

// Emit sends a datagram as it is, and reports whether it left on any interface.
func (l *Links) Emit(d prose.Datagram) (left bool) {
	for _, attempt := range l.use.Send(d) {
		key := report.Key{Code: "send-failed", Subject: attempt.Interface}
		if d.To.Addr().Is6() { // One version of IP can fail while the other works.
			key.Subject += " by IPv6"
		}
		switch {
		case attempt.Err == nil:
			left = true
			l.use.Traffic.Sent()
			l.use.Warnings.Clear(key)
		case !errors.Is(attempt.Err, multicast.ErrNoCarrier): // A missing carrier has its own warning.
			l.use.Warnings.Raise(key, "sending on %s fails (%v): alerts on it reach nobody; check the firewall", key.Subject, attempt.Err)
		}
	}
	return left
}

// Heard is a message that has arrived on a group.
type Heard struct {
	Group announce.GroupID
	// View is valid until the next call of [Links.Receive].
	View *announce.View
	// retired means that it came by a link that is kept only for the own alert.
	retired bool
}

// Receive decodes a datagram. own is the ID of the own alert, if any. With an error, only the group of the result is set.
// For a message of ours it does not allocate.
func (l *Links) Receive(d prose.Datagram, own announce.AlertID) (Heard, error) {
	l.use.Traffic.Received()
	var refusedOn announce.GroupID
	reason := prose.ErrOtherGroup
	for _, ch := range l.byAddress[d.To.Addr()] {
		view, err := ch.Decode(d)
		if err == nil && ch.retired && !concernsOwnAlert(view, own) {
			err = prose.ErrOtherGroup
		}
		if err == nil {
			return Heard{Group: ch.id, View: view, retired: ch.retired}, nil
		}
		if view != nil && view.Type == announce.Alert && !ch.retired {
			l.noteOtherGroupsAlert(ch.id, view)
		}
		// Where groups share an address, the channel that got furthest knows best why the datagram is of no use.
		if refusedOn == "" || errors.Is(reason, prose.ErrNoKey) {
			refusedOn, reason = ch.id, err
		}
	}
	return Heard{Group: refusedOn}, reason
}

// concernsOwnAlert reports whether a message could be a reply to the own alert, or names it.
func concernsOwnAlert(v *announce.View, own announce.AlertID) bool {
	isReply := !FromOriginator(v.Type) && !v.Type.Test()
	return isReply || (own != 0 && v.Alert() == own)
}

func (l *Links) noteOtherGroupsAlert(group announce.GroupID, v *announce.View) {
	l.use.Traffic.OtherGroupsAlert(group, v, func(heard announce.GroupID) bool {
		// Every regroup that is made from one preconfigured group has that group's address.
		return l.use.Settings.Group(heard) != nil || l.use.Settings.Template(group) != nil
	})
}
