package onnetwork

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcclient"
)

// This file decides which ways the own alert takes, by the setting server.alert_path.

// fallbackAfter is how long the fallback path waits for the server to take an alert.
const fallbackAfter = time.Second

func (s *Side) pathIs(path groupcfg.AlertPath) bool {
	return s.use.Settings.HasServer() && s.use.Settings.Device().Server.AlertPath == path
}

// TakesAlerts reports whether the own alert goes to a server.
func (s *Side) TakesAlerts() bool {
	return s.use.Settings.HasServer() && !s.pathIs(groupcfg.OffNetworkOnly)
}

// ChoosePath comes before an alert's first send.
func (s *Side) ChoosePath() {
	s.offAir = s.pathIs(groupcfg.OnNetworkOnly)
	s.fallbackAt = time.Time{}
	if s.pathIs(groupcfg.Fallback) && s.Online() {
		s.offAir = true
		s.fallbackAt = s.use.Clock.Now().Add(fallbackAfter)
	}
}

// KeepsOffAir reports whether the own alert, or its cancel, goes only to the server at present.
func (s *Side) KeepsOffAir() bool { return s.offAir }

// StopWaiting says that the server has taken the alert, which then need not fall back to the air.
func (s *Side) StopWaiting() { s.fallbackAt = time.Time{} }

// WaitedEnough reports whether the server has had its time to take the alert.
func (s *Side) WaitedEnough() bool { return deadline.Due(s.fallbackAt, s.use.Clock.Now()) }

// FallBack lets the own alert on the air for good, unless the settings forbid that. It reports whether that is a change.
func (s *Side) FallBack() (changed bool) {
	s.StopWaiting()
	if !s.offAir || s.pathIs(groupcfg.OnNetworkOnly) {
		return false
	}
	s.offAir = false
	return true
}

// Delivery returns what the server has made of the own alert, and of its cancel.
func (s *Side) Delivery() (alert, cancel mcclient.Delivery) { return s.client.Delivery() }

// Detour is for an alert that the server has refused on a regroup, most likely because that has ended meanwhile.
// It sends the alert again on an ordinary group, and reports whether there was one. target is the user's emergency group.
func (s *Side) Detour(refused, target announce.GroupID) bool {
	r, isRegroup := s.use.Settings.Regroup(refused)
	if !isRegroup {
		return false
	}
	// The best group is one by which the user was in the regroup, and of those the emergency group.
	candidates := slices.DeleteFunc(slices.Clone(r.Groups), func(id announce.GroupID) bool { return s.client.Affiliation(id) == "none" })
	if slices.Contains(candidates, target) {
		candidates = nil
	}
	candidates = append(candidates, target)
	for _, g := range s.use.Settings.Provisioned().Groups {
		candidates = append(candidates, g.ID)
	}
	for _, id := range candidates {
		if g := s.use.Settings.Group(id); g != nil && !g.Regroup && g.AllowsAlert(s.use.Settings.User()) {
			s.Client().Divert(s.use.Clock.Now(), g.ID)
			return true
		}
	}
	return false
}
