package mcsystem

import (
	"maps"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/mcxml"
)

// A person's answer goes back along the way that the alert came, and its receipt the other way.
// Nothing is stored: the one who answers repeats it until the receipt comes.

// wayBack is where an answer came from: a client or a partner, and the group that they know the alert on.
type wayBack struct {
	client  ClientKey
	partner groupcfg.SystemName
	name    announce.GroupID
}

func noSuchAlert() mcxml.Verdict { return forbidden("that user having no alert open on the group") }

// relayedReply takes acknowledgements or an answer from a client that the alert reaches, or a receipt from one that holds it.
func (s *System) relayedReply(c *Client, name announce.GroupID, word mcxml.Relayed) mcxml.Verdict {
	user, alerts := word.Originator.Canonical(), s.alerts()
	if word.Type == announce.CancelAck {
		alerts = slices.SortedFunc(maps.Values(s.cancelled), compareAlerts)
	}
	i := slices.IndexFunc(alerts, func(a *Alert) bool {
		switch {
		case a.Key.User != user || a.Active == (word.Type == announce.CancelAck):
			return false
		case word.Type == announce.Receipt:
			return a.Key.Group == name && (c.Key.User == user || !a.Relays[c.Key].IsZero())
		case word.Type == announce.CancelAck:
			return a.acknowledged[c.Key.User] != "" // Only a client that was told of the cancel has that.
		}
		return s.nameFor(c, a).Canonical() == name
	})
	switch {
	case i < 0:
		return noSuchAlert()
	case word.Type == announce.Answer:
		s.passAnswer(alerts[i], word, wayBack{client: c.Key, name: s.nameFor(c, alerts[i])})
	case word.Type == announce.Receipt:
		s.passReceipt(alerts[i], word)
	default:
		for _, member := range word.Senders {
			s.acknowledge(alerts[i], member)
		}
	}
	return mcxml.Acceptance()
}

func (s *System) passAnswer(alert *Alert, word mcxml.Relayed, from wayBack) {
	if alert.answerers == nil {
		alert.answerers = make(map[announce.UserID][]wayBack)
	}
	const mostWays = 4
	key := word.Senders[0].Canonical()
	if ways := alert.answerers[key]; !slices.Contains(ways, from) && len(ways) < mostWays && len(alert.answerers) < emergency.MaxRoster {
		alert.answerers[key] = append(ways, from)
	}
	name := s.groups[alert.Key.Group].ID
	for _, id := range alert.Raisers {
		if raiser := s.Client(ClientKey{alert.Key.User, id}); raiser != nil {
			s.deliver(raiser, relayedBody(name, word), nil)
		}
	}
	s.tellRelays(alert, name, word)
	if alert.From != from.partner {
		s.ask(alert.From, relayedBody(name, word), nil)
	}
}

func (s *System) passReceipt(alert *Alert, word mcxml.Relayed) {
	for _, way := range alert.answerers[word.Senders[0].Canonical()] {
		if c := s.Client(way.client); c != nil {
			s.deliver(c, relayedBody(way.name, word), nil)
		} else {
			s.ask(way.partner, relayedBody(way.name, word), nil)
		}
	}
}

func (s *System) partnerAnswers(p *partner, name announce.GroupID, word mcxml.Relayed) mcxml.Verdict {
	switch alert := s.knownTo(p, &mcxml.Info{CallingUser: word.Originator, CallingGroup: name}); {
	case alert == nil || !alert.Active:
		return noSuchAlert()
	case word.Type == announce.Receipt && alert.From == p.Name:
		s.passReceipt(alert, word)
	case word.Type == announce.Answer && s.speaksFor(p, alert, word.Senders[0]):
		s.passAnswer(alert, word, wayBack{partner: p.Name, name: name})
	default:
		return notItsUser()
	}
	return mcxml.Acceptance()
}
