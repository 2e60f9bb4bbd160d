package links

import (
	"net/netip"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// This file keeps the links matched to the configuration and to the network.

// Open follows a change of configuration. A live alert keeps the link that it was raised on,
// beside any new one, because its listeners may not have reloaded yet.
func (l *Links) Open() {
	l.configureForwarding()
	l.byGroup = make(map[announce.GroupID][]channel)
	l.byAddress = make(map[netip.Addr][]channel)

	plan := multicast.NewPlan(l.use.Settings.Device())
	configured := l.use.Settings.Links()
	for _, link := range configured {
		l.open(&plan, link, false)
	}
	if l.alertLink != nil {
		i := slices.IndexFunc(configured, func(link prose.Group) bool { return continues(*l.alertLink, link) })
		if i >= 0 {
			l.alertLink = &configured[i]
		} else {
			l.open(&plan, *l.alertLink, true)
		}
	}
	l.use.Plan(plan)
}

func (l *Links) open(plan *multicast.Plan, link prose.Group, retired bool) {
	opened, err := prose.NewChannel(link, l.ledger)
	if err != nil {
		l.use.Warnings.Raise(report.Key{Code: "group-unusable", Subject: string(link.ID)}, "%s cannot be used: %v", link.ID, err)
		return
	}
	if l.byAddress[link.Address] == nil {
		plan.Groups = append(plan.Groups, link.Address)
	}
	ch := channel{Channel: opened, id: link.ID, address: link.Address, priority: link.Priority, retired: retired}
	key := link.ID.Canonical()
	l.byGroup[key] = append(l.byGroup[key], ch)
	l.byAddress[link.Address] = append(l.byAddress[link.Address], ch)
}

// continues reports whether those who heard a group by the old link will hear it by the next. After a proper key rotation they do.
func continues(old, next prose.Group) bool {
	sendsPlain := func(link prose.Group) bool { return len(link.Keys) == 0 || link.SendPlain }
	samePlace := old.ID.Canonical() == next.ID.Canonical() && old.Address == next.Address
	keepsKey := len(old.Keys) == 0 || slices.Contains(next.Keys, old.Keys[0])
	keepsPlain := sendsPlain(next) || !sendsPlain(old)
	return samePlace && keepsKey && keepsPlain
}

// KeepForAlert records how the group of a new alert is reached, and lets go of the link that the last alert had.
func (l *Links) KeepForAlert(group announce.GroupID) {
	previous := l.alertLink
	l.alertLink = nil
	configured := l.use.Settings.Links()
	if i := slices.IndexFunc(configured, func(link prose.Group) bool { return link.ID.Canonical() == group.Canonical() }); i >= 0 {
		l.alertLink = &configured[i]
	}
	isRetired := func(ch channel) bool { return ch.retired }
	if previous != nil && slices.ContainsFunc(l.byGroup[previous.ID.Canonical()], isRetired) {
		l.Open()
	}
}

// ForgetAlert has the next call of [Links.Open] let go of the own alert's link.
func (l *Links) ForgetAlert() { l.alertLink = nil }

// AlertLink returns the own alert's link, to be stored. It may be nil.
func (l *Links) AlertLink() *prose.Group { return l.alertLink }

// Marks returns the replay counters, to be stored.
func (l *Links) Marks() []prose.Mark { return l.ledger.Marks() }

// MarksChanged reports whether the replay counters have changed since the last call.
func (l *Links) MarksChanged() bool {
	before := l.savedRevision
	l.savedRevision = l.ledger.Revision()
	return l.savedRevision != before
}

// ReachesAny reports whether any of some groups is on any of some addresses.
func (l *Links) ReachesAny(groups []announce.GroupID, addresses []netip.Addr) bool {
	for _, group := range groups {
		for _, ch := range l.byGroup[group.Canonical()] {
			if slices.Contains(addresses, ch.address) {
				return true
			}
		}
	}
	return false
}

// NetworkChanged takes the state of the interfaces, and what is wrong with them.
func (l *Links) NetworkChanged(network multicast.Report) {
	l.interfaces = network.Interfaces
	l.use.Warnings.Replace(report.FromNetwork, network.Warnings)
}

// Interfaces returns a copy of the interfaces' state.
func (l *Links) Interfaces() []api.Interface { return append([]api.Interface{}, l.interfaces...) }
