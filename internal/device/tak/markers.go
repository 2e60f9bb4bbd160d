package tak

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// marker is what TAK is to show of one user.
type marker struct {
	api.Heard
	// sealed means that the group has a key.
	sealed bool
}

// chart chooses the markers for one status.
type chart struct {
	status api.Status
	// sealedGroups holds the groups that have a key, but that the configuration lets TAK show.
	sealedGroups []announce.GroupID
	// before holds the markers that were chosen last, by canonical ID.
	before map[announce.UserID]marker
}

// markers returns at most one marker for each user, since each has one place on a map.
func (c chart) markers() (shown []marker) {
	for _, alerts := range alertsByUser(c.status) {
		choose := c.cancel
		if slices.ContainsFunc(alerts, api.Heard.Open) {
			choose = c.alarm
		}
		if m, ok := choose(alerts); ok {
			shown = append(shown, m)
		}
		if len(shown) == maxAlerts {
			break
		}
	}
	return shown
}

// alarm chooses the marker of a user who has an open alert. It is never a cancel.
func (c chart) alarm(alerts []api.Heard) (marker, bool) {
	for _, state := range []api.AlertState{api.Active, api.Lost} {
		for _, alert := range alerts {
			if group := c.group(alert); alert.State == state && c.mayShow(group) {
				return marker{alert, group.Sealed}, true
			}
		}
	}
	// Nothing of the open alerts may be shown. An alarm that is up stays up, with what TAK has been told already.
	last, sent := c.before[alerts[0].User.Canonical()]
	return last, sent && last.Open()
}

// cancel chooses the marker of a user whose alerts are all cancelled.
func (c chart) cancel(alerts []api.Heard) (marker, bool) {
	user := alerts[0].User
	_, sent := c.before[user.Canonical()]
	owed := false // TAK may be showing an alarm, from this run or from one before.
	for _, alert := range alerts {
		if c.status.Time.Sub(alert.EndedAt) > cancelRepeats {
			continue
		}
		group := c.group(alert)
		if c.mayShow(group) {
			return marker{alert, group.Sealed}, true
		}
		owed = owed || sent || group == nil
	}
	// The group has a key, or has gone and may have had one. The UID alone takes the alarm down.
	return marker{Heard: api.Heard{Member: api.Member{User: user}, State: api.Cancelled}}, owed
}

// group returns nil if the alert's group has gone.
func (c chart) group(alert api.Heard) *api.Group {
	i := slices.IndexFunc(c.status.Groups, func(g api.Group) bool { return g.ID.Canonical() == alert.Group.Canonical() })
	if i < 0 {
		return nil
	}
	return &c.status.Groups[i]
}

// mayShow reports whether a group's alerts may go to TAK, which is in the clear. A sealed group must be opted in.
// The opt-in of a preconfigured group also covers its regroups.
func (c chart) mayShow(g *api.Group) bool {
	if g == nil {
		return false
	}
	optedInRegroup := g.Regroup != nil && slices.Contains(c.sealedGroups, g.Regroup.Preconfigured)
	return !g.Sealed || slices.Contains(c.sealedGroups, g.ID) || optedInRegroup
}

// alertsByUser puts the device's own user first, and otherwise keeps the status's order, which has the gravest first.
func alertsByUser(s api.Status) (users [][]api.Heard) {
	places := make(map[announce.UserID]int)
	for _, alert := range slices.Concat(ownAlert(s), s.Heard) {
		user := alert.User.Canonical()
		if _, known := places[user]; !known {
			places[user] = len(users)
			users = append(users, nil)
		}
		users[places[user]] = append(users[places[user]], alert)
	}
	return users
}

// ownAlert returns the user's latest alert, if there is one, as others hear it.
func ownAlert(s api.Status) []api.Heard {
	own := s.Alert
	if own == nil {
		return nil
	}
	heard := api.Heard{
		Member:   api.Member{User: s.User},
		ID:       own.ID,
		Group:    own.Group,
		State:    api.Active,
		Location: s.Location,
		Verified: true,
	}
	if own.State != api.Active {
		heard.State = api.Cancelled
		heard.EndedAt = own.CancelledAt
	}
	return []api.Heard{heard}
}
