package emergency

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
)

// This file is the second path: what an MC service server says. One alert heard by both paths is one entry.

// HearServerAlert lists an alert, or refreshes its entry. While the server holds the alert, TFE1 does not make it lost.
func (m *Machine) HearServerAlert(now time.Time, alert ServerAlert) Outcome {
	w := m.serverWord(now, alert, "")
	// An alert that a former user of this device raised here is not listed as another's.
	if w.ID != 0 && (w.ID == m.OwnID() || m.endedAlert(w.ID) != nil) {
		return Stale
	}
	// Without a beat to say which is the newer, a position from the air is preferred. It is also the more precise.
	placedOnAir := func(e *entry) bool {
		sameAlert := e.ID == w.ID || e.ID == 0 || w.ID == 0
		hasFreshPosition := e.State == HeardActive && e.Location != nil && m.onAir(now, e)
		return sameAlert && hasFreshPosition && e.mayChange(&w.Record)
	}
	if w.Beat == 0 && slices.ContainsFunc(m.heard.Of(w.User), placedOnAir) {
		w.Location = nil
	}
	return m.hearServer(now, w)
}

// HearServerCancel ends the alert that a server names, or else the user's anonymous one on the group.
// If it names the own alert, that ends or goes on under a new ID, as for a sealed CANCEL.
func (m *Machine) HearServerCancel(now time.Time, alert ServerAlert, by announce.UserID) {
	w := m.serverWord(now, alert, cmp.Or(by, alert.User))
	switch o := m.own; {
	case o != nil && w.ID == o.Stamp.Alert:
		if o.State == OwnActive {
			m.contest(now, w.Record, true)
		}
	case w.User.Canonical() != m.self:
		m.hearServer(now, w)
	}
}

func (m *Machine) serverWord(now time.Time, alert ServerAlert, by announce.UserID) Word {
	security := Open
	if g := m.group(alert.Group); g != nil {
		alert.Group = g.ID
		security = g.Security
	} else if alert.Sealed {
		// A reload may bring the group, and its sealed frames must then not outrank what the server has said.
		security = Sealed
	}
	return alert.Word(now, security, by)
}

func (m *Machine) hearServer(now time.Time, w Word) Outcome {
	merged := w // The table may change the word, and what follows needs it as the server gave it.
	e, _, outcome := m.hear(now, &merged)
	if e != nil {
		e.Data.serverHolds = w.Hold == Holds
		e.Data.cancelOnServer = !w.Open()
	}
	if outcome == Stale && e != nil {
		m.object(now, e)
	}
	m.heard.ReleaseOthers(now, w, e)
	m.takeNews(now)
	return outcome
}

// forServer returns a message about e for the server. It names even an anonymous alert, by the server's ID for that.
func (m *Machine) forServer(t announce.Type, e *entry) announce.Message {
	return announce.Message{
		Type:       t,
		Group:      shownGroup(e),
		Originator: e.User,
		Sender:     m.config.User,
		Record:     announce.Record{Alert: e.ID},
	}
}

// object tells the originator, through the server, that this device holds a cancel of an alert which the server says
// goes on. This device will never show that ID again, so the originator must take a new one.
// The originator may be away just now, so the objection is repeated.
func (m *Machine) object(now time.Time, e *entry) {
	e.Data.objectAt = time.Time{}
	if e.Data.serverHolds && !e.Open() && e.Press != 0 {
		objection := m.forServer(announce.Inquiry, e)
		objection.Record.Press = e.Press
		m.tellServer(objection)
		e.Data.objectAt = now.Add(2 * m.config.TFE1)
	}
	m.plan(e)
}

func (m *Machine) tellServer(message announce.Message) {
	if m.config.OnNetwork {
		m.effects.ForServer = append(m.effects.ForServer, message)
	}
}

// AskServer asks after each lost alert. The server may hold a cancel that it did not know this device to lack.
func (m *Machine) AskServer() {
	for _, e := range m.sortedEntries() {
		m.askServerAfter(e)
	}
}

func (m *Machine) askServerAfter(e *entry) {
	openInView := e.Open() && !e.Hidden
	if openInView && e.Held == NotHeld && e.ID != 0 {
		m.tellServer(m.forServer(announce.Inquiry, e))
	}
}

// HearServerAnswer takes a person's answer to the own alert, and reports whether to confirm it.
func (m *Machine) HearServerAnswer(now time.Time, from announce.UserID, note string, serial uint32) bool {
	if m.own == nil {
		return false
	}
	v := m.serverView(from)
	v.Note = []byte(note)
	v.Serial = serial
	member, _ := m.noteAnswer(now, m.own.Group, v)
	return member != nil
}

// HearServerReceipt takes the confirmation of this user's answer to another.
func (m *Machine) HearServerReceipt(now time.Time, from announce.UserID, serial uint32) {
	for _, e := range m.heard.Of(from) {
		m.noteReceipt(now, e, serial)
	}
}

// serverView dresses the server's word of a member's reply as a message from the air, so that one path handles both.
// In a group with a key it counts as verified.
func (m *Machine) serverView(member announce.UserID) *announce.View {
	v := &announce.View{Sender: []byte(member)}
	if m.own.Group.Security != Open {
		v.Stamp = m.own.Stamp
	}
	return v
}

// ServerLags reports whether a user's cancel has been heard off network, but not from the server.
//
// Deprecated: the machine itself keeps a server's old word from bringing a cancelled alert back.
func (m *Machine) ServerLags(group announce.GroupID, user announce.UserID) bool {
	entries := slices.DeleteFunc(m.inView(user), func(e *entry) bool { return !m.heard.linked(e.Group, group) })
	serverIsCurrent := func(e *entry) bool { return e.Open() || e.Data.cancelOnServer }
	return len(entries) > 0 && !slices.ContainsFunc(entries, serverIsCurrent)
}

// LoseServer says that the server can no longer tell of cancels on a group, or on any if that is
// empty. Its alerts there become lost after TFE1, unless they are heard again by either path.
func (m *Machine) LoseServer(now time.Time, group announce.GroupID) {
	for _, e := range m.heard.All() {
		if group != "" && !sameGroup(shownGroup(e), group) {
			continue
		}
		e.Data.serverHolds = false
		if e.Held != NotHeld {
			m.heard.Release(now, e, now.Add(m.config.TFE1))
			m.effects.SaveHeard = true
		}
	}
}

// ServerTook reports that the server has the own alert, or has decided on its cancel. That counts as sending it.
func (m *Machine) ServerTook(now time.Time, t announce.Type) {
	if m.own != nil {
		m.Transmitted(now, announce.Message{Type: t, Stamp: m.own.Stamp})
	}
}

// ServerConfirms puts a member on the roster of the alert, for an AlertAck, or of its cancel, on the server's word.
func (m *Machine) ServerConfirms(now time.Time, t announce.Type, user announce.UserID) Outcome {
	o := m.own
	if o == nil {
		return Handled
	}
	v := m.serverView(user)
	if t == announce.AlertAck {
		return m.enrol(now, &o.acks, Acknowledged, v)
	}
	return m.enrol(now, &o.cancelAcks, CancelAcknowledged, v)
}

// CancelOnAuthority is like [Machine.Cancel], for an alert that the server has let another user cancel. It needs no right.
// [Machine.HearServerCancel] also records who that was.
func (m *Machine) CancelOnAuthority(now time.Time) {
	if m.InEmergency() {
		m.endOwn(now, m.own.User)
	}
}
