package mcsystem

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/deadline"
	"github.com/mcue/mcue/internal/mcxml"
)

const (
	// reportDelay gathers acknowledgements into one receipt.
	reportDelay = 100 * time.Millisecond
	// cancelMemory is how long partners' and gateways' acknowledgements of a cancel are still passed on. It outlasts a gateway's lease.
	cancelMemory = emergency.MaxTFE1
)

// Receipt stands for one notification: of an alert, of a regroup, of its removal or, with none of those, of entering an alert area.
type Receipt struct {
	alert    *Alert
	round    uint64
	regroup  *Regroup
	removed  announce.GroupID
	declined bool
}

// tally holds the acknowledgements of an alert's latest raise or cancel.
type tally struct {
	round uint64
	began time.Time
	// acknowledged is by canonical ID. unreported holds those that the sender has not been told of.
	acknowledged map[announce.UserID]announce.UserID
	unreported   []announce.UserID
}

func (s *System) newRound(alert *Alert, sender ClientKey) {
	s.serial++
	alert.Sender, alert.tally = sender, tally{round: s.serial, began: s.now}
}

func (s *System) rememberCancel(alert *Alert) {
	maps.DeleteFunc(s.cancelled, func(_ AlertKey, old *Alert) bool { return s.now.Sub(old.began) > cancelMemory })
	s.cancelled[alert.Key], alert.endedThrough, alert.answerers = alert, ClientKey{}, nil
	for _, route := range alert.Partners {
		for _, name := range route.names() {
			s.cancelled[AlertKey{name.Canonical(), alert.Key.User}] = alert
		}
	}
}

func receipt(group announce.GroupID, alert *Alert) *mcxml.Info {
	info := &mcxml.Info{CallingGroup: group, Alert: mcxml.FlagOf(alert.Active), ClientID: alert.Sender.ID, AlertReceived: mcxml.True}
	if alert.Sender.User != alert.Key.User {
		info.OriginatedBy = alert.User
	}
	return info
}

// Declined records that a client has refused a notification. It is owed no cancel for an alert that it
// refuses, and is told of the alerts in a regroup that it refuses as of its own group's.
func (s *System) Declined(to ClientKey, r *Receipt) {
	if r.declined = true; r.alert != nil && r.round == r.alert.round {
		s.settle(r.alert, to)
	}
}

// Delivered records that a client has taken a notification.
func (s *System) Delivered(now time.Time, to ClientKey, r *Receipt) {
	s.now = now
	switch c := s.Client(to); {
	case c == nil:
	case r.regroup != nil || r.removed != "":
		s.noticeTaken(c, r)
	case r.alert == nil:
		c.EntryOwed = false
		s.store(c)
	case r.round == r.alert.round:
		if !r.alert.Active {
			s.settle(r.alert, to)
		}
		s.acknowledge(r.alert, s.users[to.User].ID)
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
		name := alert.Key.Group
		if g := s.groups[name]; g != nil {
			name = g.ID
		}
		for members := range slices.Chunk(alert.unreported, groupcfg.MaxListedMembers) {
			ack := map[bool]announce.Type{true: announce.AlertAck, false: announce.CancelAck}[alert.Active]
			s.tellRelays(alert, name, mcxml.Relayed{Type: ack, Originator: alert.User, Senders: members})
			info := receipt(name, alert)
			info.AcknowledgedBy = members
			if sender := s.Client(alert.Sender); sender != nil {
				s.deliver(sender, mcxml.Body{Info: info}, nil)
			} else if alert.Sender.User == alert.Key.User {
				info.OriginatedBy, info.AlertID = alert.User, alert.ID
				s.ask(alert.From, mcxml.Body{Info: info}, nil)
			}
		}
		alert.unreported = nil
	}
	clear(s.unreported)
	s.reportAt = time.Time{}
}

func compareAlerts(a, b *Alert) int {
	return cmp.Or(cmp.Compare(mcxml.FlagOf(a.Active), mcxml.FlagOf(b.Active)), cmp.Compare(a.Key.Group, b.Key.Group), cmp.Compare(a.Key.User, b.Key.User))
}
