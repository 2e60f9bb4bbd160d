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

// Receipt stands for one notification: of an alert, of a regroup, of its removal or, with none of those, of entering an alert area.
type Receipt struct {
	posting  *Posting
	round    uint64
	regroup  *Regroup
	removed  announce.GroupID
	declined bool
}

// tally holds the acknowledgements of an alert's latest raise or cancel.
type tally struct {
	round uint64
	// acknowledged is by canonical ID. unreported holds those that the sender has not been told of.
	acknowledged map[announce.UserID]announce.UserID
	unreported   []announce.UserID
}

func (s *System) newRound(alert *Alert, sender ClientKey) {
	s.serial++
	alert.Sender, alert.tally = sender, tally{round: s.serial}
}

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

// Declined records that a client has refused a notification. It is owed no cancel for an alert that it
// refuses, and is told of the alerts in a regroup that it refuses as of its own group's.
func (s *System) Declined(to ClientKey, r *Receipt) {
	r.declined = true
	if r.posting != nil && r.round == r.posting.round {
		s.settle(r.posting, to)
	}
}

// Delivered records that a client has taken a notification.
func (s *System) Delivered(now time.Time, to ClientKey, r *Receipt) {
	s.now = now
	switch c := s.Client(to); {
	case c == nil:
	case r.regroup != nil || r.removed != "":
		s.noticeTaken(c, r)
	case r.posting == nil:
		c.EntryOwed = false
		s.store(c)
	case r.round == r.posting.round && s.alerts[r.posting.Key] != nil:
		if !r.posting.Open() {
			s.settle(r.posting, to)
		}
		s.acknowledge(r.posting.Alert, s.users[to.User].ID)
	}
}

func (s *System) acknowledge(alert *Alert, user announce.UserID) {
	if alert.acknowledged == nil {
		alert.acknowledged = make(map[announce.UserID]announce.UserID)
	}
	if key := user.Canonical(); alert.acknowledged[key] == "" && len(alert.acknowledged) < emergency.MaxRoster && len(user) <= groupcfg.MaxText {
		alert.acknowledged[key], alert.unreported = user, append(alert.unreported, user)
		s.planReport(alert)
	}
}

// reportAgain is for a partner that may have missed some.
func (s *System) reportAgain(alert *Alert) {
	alert.unreported = slices.Sorted(maps.Values(alert.acknowledged))
	s.planReport(alert)
}

func (s *System) planReport(alert *Alert) {
	s.unreported[alert], s.reportAt = true, deadline.Earliest(s.reportAt, s.now.Add(reportDelay))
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
		if p.From != "" && (alert.Open() || alert.CancelledBy.Canonical() == alert.userKey()) {
			forPartner := *info
			forPartner.ClientID, forPartner.OriginatedBy, forPartner.AlertID = "", alert.User, p.Label
			s.ask(p.From, mcxml.Body{Info: &forPartner}, nil)
		}
		if i > 0 {
			continue
		}
		s.tellRelays(p, announce.Record{Alert: p.ID}, mcxml.Relayed{Type: ack, Originator: alert.User, Senders: members})
		if sender := s.Client(alert.Sender); sender != nil {
			s.deliver(sender, mcxml.Body{Info: info}, nil)
		}
	}
}
