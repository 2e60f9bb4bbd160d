package mcsystem

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// A person's answer goes back along the way that the alert came, and its receipt the other way.
// Nothing is stored: the one who answers repeats it until the receipt comes.

// wayBack is where an answer came from: a client or a partner, and the group that they know the alert on.
type wayBack struct {
	client  ClientKey
	partner groupcfg.SystemName
	name    announce.GroupID
}

func noSuchAlert() mcxml.Verdict { return mcxml.Forbidden(mcxml.CauseNoAlert) }

// meant returns a posting that is wanted, of the user's alert with an ID, or nil.
// With an ID of zero it takes, of the alerts that have such a posting, the one that was heard last.
func (s *System) meant(user announce.UserID, id announce.AlertID, wanted func(*Posting) bool) (found *Posting) {
	for _, alert := range s.alertsOf(user) {
		i := slices.IndexFunc(alert.Postings, wanted)
		latest := found == nil || !alert.LastHeard.Before(found.LastHeard)
		better := i >= 0 && (id == 0 || alert.ID == id) && latest
		if better {
			found = alert.Postings[i]
		}
	}
	return found
}

// mayReply reports whether a client may send the reply in info about a posting.
func (s *System) mayReply(u *user, c *Client, p *Posting, info *mcxml.Info) bool {
	name := announce.GroupID(info.RequestURI)
	switch info.Relayed.Type {
	case announce.CancelAck: // A client that was told of the cancel has acknowledged it itself.
		return !p.Open() && p.acknowledged[c.Key.User] != ""
	case announce.Inquiry:
		concerned := u.member[p.On.Canonical()] || u.member[name.Canonical()] || c.Regroups[name.Canonical()]
		return len(info.Records) > 0 && concerned
	case announce.Receipt: // Only the user in emergency, or a gateway that hears them, can say that an answer has come.
		return p.Open() && (c.Key.User == p.userKey() || p.Relays[c.Key])
	default: // An answer or an acknowledgement needs the alert to reach the client, on the group that it names.
		return p.Open() && s.nameFor(c, p) != "" && s.linked(s.nameFor(c, p), name)
	}
}

// relayedReply takes a client's reply about an alert: acknowledgements, an answer, an answer's receipt or an inquiry.
func (s *System) relayedReply(u *user, c *Client, info *mcxml.Info) mcxml.Verdict {
	word := *info.Relayed
	p := s.meant(word.Originator, info.Record().Alert, func(p *Posting) bool { return s.mayReply(u, c, p, info) })
	switch {
	case p == nil:
		return noSuchAlert()
	case word.Type == announce.Inquiry && p.Open():
		s.passObjection(p, info.Record(), word)
	case word.Type == announce.Inquiry:
		s.answerInquiry(c, p, announce.GroupID(info.RequestURI))
	case word.Type == announce.Answer:
		s.passAnswer(p, word, wayBack{client: c.Key, name: s.nameFor(c, p)})
	case word.Type == announce.Receipt:
		s.passReceipt(p, word)
	default:
		for _, member := range word.Senders {
			s.acknowledge(p.Alert, member)
		}
	}
	return mcxml.Acceptance()
}

// answerInquiry tells of a cancel that a client lacks, having heard the alert only off network.
func (s *System) answerInquiry(c *Client, p *Posting, name announce.GroupID) {
	if s.table.Successor(p.Entry) == nil {
		s.deliver(c, s.notification(p, name), nil)
	}
}

// passAnswer passes an answer on to the user in emergency, and notes the way back for its receipt.
func (s *System) passAnswer(p *Posting, word mcxml.Relayed, from wayBack) {
	const mostWays = 4
	key := word.Senders[0].Canonical()
	p.answerers = orEmpty(p.answerers)
	ways := p.answerers[key]
	hasRoom := len(ways) < mostWays && len(p.answerers) < emergency.MaxRoster
	if hasRoom && !slices.Contains(ways, from) {
		p.answerers[key] = append(ways, from)
	}
	s.passToOriginator(p, announce.Record{Alert: p.ID}, word, from.partner)
}

// objectionGap spaces the objections that an originator is sent, since every member may make the same one.
const objectionGap = time.Second

// passObjection tells an originator that a member holds its alert for cancelled.
// That ends nothing: the alert goes on under a new ID.
func (s *System) passObjection(p *Posting, record announce.Record, word mcxml.Relayed) {
	if p.Press != 0 && record.Press >= p.Press && s.now.Sub(p.objectedAt) >= objectionGap {
		p.objectedAt = s.now
		s.passToOriginator(p, record, word, "")
	}
}

// passToOriginator sends a word by every way that the alert came: to the user's own clients, to the gateways,
// and to the partner, unless the word is from that partner.
func (s *System) passToOriginator(p *Posting, record announce.Record, word mcxml.Relayed, from groupcfg.SystemName) {
	for id, given := range p.Raisers {
		if raiser := s.Client(ClientKey{p.userKey(), id}); raiser != nil {
			record := record
			record.Alert = cmp.Or(given, p.ID)
			s.deliver(raiser, relayedBody(p.On, record, word), nil)
		}
	}
	s.tellRelays(p, record, word)
	if p.From != from {
		s.ask(p.From, relayedBody(p.On, record, word), nil)
	}
}

// passReceipt sends the receipt of an answer back by every way that the answer came.
func (s *System) passReceipt(p *Posting, word mcxml.Relayed) {
	for _, way := range p.answerers[word.Senders[0].Canonical()] {
		if c := s.Client(way.client); c != nil {
			s.deliver(c, relayedBody(way.name, announce.Record{Alert: p.ID}, word), nil)
		} else {
			s.ask(way.partner, relayedBody(way.name, announce.Record{Alert: p.ID}, word), nil)
		}
	}
}

// partnerAnswers takes an answer, its receipt or an inquiry from a partner.
func (s *System) partnerAnswers(from *partner, info *mcxml.Info) mcxml.Verdict {
	word := *info.Relayed
	switch p := s.knownTo(from, word.Originator, info); {
	case p == nil || !p.Open():
		return noSuchAlert()
	case word.Type == announce.Receipt && p.From == from.Name:
		s.passReceipt(p, word)
	case word.Type == announce.Inquiry:
		s.passObjection(p, info.Record(), word)
	case word.Type == announce.Answer && s.speaksFor(from, p, word.Senders[0]):
		s.passAnswer(p, word, wayBack{partner: from.Name, name: info.CallingGroup})
	default:
		return notItsUser()
	}
	return mcxml.Acceptance()
}
