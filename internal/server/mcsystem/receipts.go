package mcsystem

import (
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// reportDelay gathers acknowledgements into one receipt.
const reportDelay = 100 * time.Millisecond

// Receipt stands for one notification to a client, until the client has answered it.
// With no posting, regroup or removal set, it stands for the notice of entering an alert area.
type Receipt struct {
	// posting is set for an alert or its cancel. round tells which raise or cancel of it the client was sent.
	posting *Posting
	round   uint64
	// regroup is set for the notice of a regroup, and removed for that of its cancel.
	regroup  *Regroup
	removed  announce.GroupID
	declined bool
}

// tally holds the acknowledgements of an alert's latest raise or cancel.
type tally struct {
	// round changes with each raise or cancel, so that a late acknowledgement of an earlier one does not count.
	round uint64
	// acknowledged holds the members by canonical ID. unreported holds those that the sender has not been told of.
	acknowledged map[announce.UserID]announce.UserID
	unreported   []announce.UserID
}

// newRound begins the count of acknowledgements afresh. They will be reported to sender.
func (s *System) newRound(alert *Alert, sender ClientKey) {
	s.serial++
	alert.Sender = sender
	alert.tally = tally{round: s.serial}
}

// receipt returns what tells a sender that its alert or cancel has been received.
func receipt(p *Posting) *mcxml.Info {
	info := &mcxml.Info{CallingGroup: p.On, Alert: mcxml.FlagOf(p.Open()), ClientID: p.Sender.ID, AlertReceived: mcxml.True}
	if p.Sender.User != p.userKey() {
		info.OriginatedBy = p.User
	}
	if p.Press != 0 {
		info.Records = mcxml.Naming(announce.Record{Alert: p.ID})
	}
	return info
}

// Declined records that a client has refused a notification. A client that refuses an alert is owed no cancel of it.
// One that refuses a regroup is told of the regroup's alerts as if they were on its own group.
func (s *System) Declined(to ClientKey, r *Receipt) {
	r.declined = true
	if r.posting != nil && r.round == r.posting.round {
		s.settle(r.posting, to)
	}
}

// Delivered records that a client has taken a notification.
func (s *System) Delivered(now time.Time, to ClientKey, r *Receipt) {
	s.now = now
	c := s.Client(to)
	if c == nil {
		return
	}
	switch {
	case r.regroup != nil || r.removed != "":
		s.noticeTaken(c, r)
	case r.posting == nil:
		c.EntryOwed = false
		s.storeClient(c)
	case r.round == r.posting.round && s.alerts[r.posting.Key] != nil:
		if !r.posting.Open() {
			s.settle(r.posting, to)
		}
		s.acknowledge(r.posting.Alert, s.users[to.User].ID)
	}
}

// acknowledge adds a member to an alert's roster, unless they are on it or it is full.
func (s *System) acknowledge(alert *Alert, user announce.UserID) {
	key := user.Canonical()
	fits := len(alert.acknowledged) < emergency.MaxRoster && len(user) <= groupcfg.MaxText
	if !fits || alert.acknowledged[key] != "" {
		return
	}
	alert.acknowledged = orEmpty(alert.acknowledged)
	alert.acknowledged[key] = user
	alert.unreported = append(alert.unreported, user)
	s.planReport(alert)
}

// reportAgain has an alert's whole roster reported, for a client or a partner that may have missed some of it.
func (s *System) reportAgain(alert *Alert) {
	alert.unreported = slices.Sorted(maps.Values(alert.acknowledged))
	s.planReport(alert)
}

func (s *System) planReport(alert *Alert) {
	s.unreported[alert] = true
	s.reportAt = deadline.Earliest(s.reportAt, s.now.Add(reportDelay))
}

// report tells senders, or the partners that their alerts came from, which members' clients have acknowledged.
func (s *System) report() {
	for _, alert := range slices.SortedFunc(maps.Keys(s.unreported), compareAlerts) {
		for members := range slices.Chunk(alert.unreported, groupcfg.MaxListedMembers) {
			s.reportMembers(alert, members)
		}
		alert.unreported = nil
	}
	clear(s.unreported)
	s.reportAt = time.Time{}
}

func (s *System) reportMembers(alert *Alert, members []announce.UserID) {
	ack := announce.AlertAck
	if !alert.Open() {
		ack = announce.CancelAck
	}
	for i, p := range alert.Postings {
		info := receipt(p)
		info.AcknowledgedBy = members
		if p.From != "" && (alert.Open() || alert.cancelledByItsUser()) {
			forPartner := *info
			forPartner.ClientID = ""
			forPartner.OriginatedBy = alert.User
			forPartner.AlertID = p.Label
			s.ask(p.From, mcxml.Body{Info: &forPartner}, nil)
		}
		if i > 0 { // The sender and the gateways are told once, however many groups the alert is on.
			continue
		}
		s.tellRelays(p, announce.Record{Alert: p.ID}, mcxml.Relayed{Type: ack, Originator: alert.User, Senders: members})
		if sender := s.Client(alert.Sender); sender != nil {
			s.deliver(sender, mcxml.Body{Info: info}, nil)
		}
	}
}
