package emergency

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
)

// An alert on a regrouped group is announced twice: on that group, for members who missed the regroup, and on the regroup.
// A listener in both has one entry for it, and replies on the group where it last heard it.

// Regroup joins groups into another (TS 23.280 10.2.4A). Its ID must also be among [Config.Groups].
type Regroup struct {
	ID     announce.GroupID
	Groups []announce.GroupID
	// Ended means that it takes no new alert, and is kept only while [Machine.Needs] it.
	Ended bool
}

// isOrdinary reports whether a group is known, and is no regroup.
func (g *group) isOrdinary() bool { return g != nil && g.regroup == nil }

// link ties each regroup to those of its groups that this device has.
func (m *Machine) link() {
	for _, g := range m.groups {
		g.linked, g.regroup = nil, nil
	}
	for i, regroup := range m.config.Regroups {
		whole := m.group(regroup.ID)
		if whole == nil {
			continue
		}
		whole.regroup = &m.config.Regroups[i]
		for _, id := range regroup.Groups {
			if part := m.group(id); part != nil && part != whole {
				whole.linked = append(whole.linked, part)
				part.linked = append(part.linked, whole)
			}
		}
	}
}

// widenOwn has the active alert announced on the regroups that its group is in now.
// No regroup is ever taken away, since its members are owed the cancel.
func (m *Machine) widenOwn() {
	if !m.InEmergency() || m.groups[m.own.groupKey].regroup != nil {
		return
	}
	for _, whole := range m.groups[m.own.groupKey].linked {
		if !whole.regroup.Ended && !slices.Contains(m.own.Regroups, whole.key) {
			m.own.Regroups = append(slices.Clone(m.own.Regroups), whole.key)
			m.effects.SaveOwn = true
		}
	}
}

// ownGroups returns the groups that the own alert is announced on, its own first.
func (m *Machine) ownGroups() []Group {
	groups := []Group{m.own.Group}
	for _, key := range m.own.Regroups {
		if g := m.groups[key]; g != nil {
			groups = append(groups, g.Group)
		}
	}
	return groups
}

func (o *ownAlert) isOn(key announce.GroupID) bool {
	return o.groupKey == key || slices.Contains(o.Regroups, key)
}

// Announcing returns the groups on which an own alert, or its cancel, is being announced.
func (m *Machine) Announcing() (groups []announce.GroupID) {
	if m.own != nil && m.own.State != OwnCancelled {
		for _, g := range m.ownGroups() {
			groups = append(groups, g.ID)
		}
	}
	return groups
}

// Needs reports whether a group has an alert in view, or an own one whose cancel a listener may still ask for.
func (m *Machine) Needs(now time.Time, group announce.GroupID) bool {
	key := group.Canonical()
	if o := m.own; o != nil && o.isOn(key) {
		if o.State != OwnCancelled || now.Sub(o.Cancelled) < keepCancelled {
			return true
		}
	}
	return slices.ContainsFunc(m.heard.timers, func(e *entry) bool {
		return !e.Hidden && (e.Group.Canonical() == key || e.Data.via == key)
	})
}

// linked reports whether one of two groups is a regroup of the other.
func (m *Machine) linked(a, b announce.GroupID) bool {
	g := m.group(a)
	return g != nil && slices.Contains(g.linked, m.group(b))
}
