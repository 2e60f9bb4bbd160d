package sim_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
)

// TestSystemsAgreeAfterAnything runs random commands and failures, most of them in the middle of others, and then mends everything.
func TestSystemsAgreeAfterAnything(t *testing.T) {
	for seed := range *seeds {
		var log strings.Builder
		s := newStage(t, &log, seed)
		do := func(command string) {
			fmt.Fprintln(&log, ">", command)
			s.run(strings.Fields(command))
		}
		do("start fire police ems")
		for range 40 {
			s.meddle(do)
		}
		s.mend(do)
		wrong := slices.Concat(s.disagreements(), s.unheardAlerts())
		do("chief,engine,ladder,sergeant,car,medic cancel")
		do("wait 10s")
		wrong = append(wrong, s.alertsLeft()...)
		if len(wrong) > 0 {
			t.Fatalf("seed %d: %s\n%s", seed, strings.Join(wrong, "; "), &log)
		}
	}
}

func (s *stage) meddle(do func(string)) {
	pick := func(choices ...string) string { return choices[s.Random.IntN(len(choices))] }
	name, device := pick("fire", "police"), pick("engine", "ladder", "car", "medic")
	switch sys, u := s.named(name), s.units[device]; s.Random.IntN(12) {
	case 0, 1:
		do(pick("chief regroup ops patrol@police id=a", "chief regroup ops rescue@fire id=aid",
			"chief regroup user=car@police user=ladder@fire id=b",
			"sergeant regroup patrol ops@fire id=c", "sergeant regroup patrol joint id=aid") + " &")
	case 2:
		do(pick("chief ungroup a", "chief ungroup aid", "chief ungroup b", "sergeant ungroup c", "sergeant ungroup aid") + " &")
	case 3, 4:
		do(device + " alert " + pick("", "", "joint", "a@fire", "aid@fire") + " &")
	case 5:
		do(device + " cancel &")
	case 6:
		do(device + pick(" affiliate ", " deaffiliate ") + pick("joint", "patrol@police", "ops@fire") + " &")
	case 7:
		do(pick("fire", "ems") + pick(" cut ", " join ", " join ") + "police &")
	case 8:
		if sys.Core() == nil {
			do(name + " boot &")
		} else {
			do(name + " kill &")
		}
	case 9:
		do(pick("chief", "sergeant") + " cancel " + device + " &")
	default:
		for _, u := range []*unit{u, s.units["chief"], s.units["sergeant"]} {
			if !u.Online() && u.System.Core() != nil {
				do(u.name + " back &")
			}
		}
	}
	do("wait " + pick("0s", "3ms", "7ms", "12ms", "20ms", "1s"))
}

func (s *stage) mend(do func(string)) {
	for _, name := range []string{"fire", "police"} {
		if s.named(name).Core() == nil {
			do(name + " boot")
		}
	}
	for _, name := range []string{"fire", "ems"} {
		if !s.named(name).Linked(s.named("police")) {
			do(name + " join police")
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.units)) {
		if !s.units[name].Online() {
			do(name + " back")
		}
	}
	do("wait 40s")
}

// disagreements compares the owner of each regroup with its other systems, and each device with its server.
func (s *stage) disagreements() (wrong []string) {
	for _, sys := range s.systems {
		wrong = append(wrong, s.regroupFaults(sys)...)
	}
	for _, u := range s.units {
		wrong = slices.Concat(wrong, u.membershipFaults(), u.groupFaults())
	}
	return wrong
}

// regroupFaults requires each regroup of a system to be the same in all its systems, and to share no group with another.
func (s *stage) regroupFaults(sys *sim.System) (wrong []string) {
	taken := map[announce.GroupID]bool{}
	for id := range sys.Store.Regroups {
		r := sys.Core().Regroup(id)
		for _, name := range s.systems[r.Systems[0]].Core().Regroup(id).Systems {
			if other := s.systems[name].Core().Regroup(id); other == nil || !other.Same(&r.Regroup) {
				wrong = append(wrong, fmt.Sprint(name, " lacks ", id))
			}
		}
		for _, g := range r.Groups {
			if taken[g] {
				wrong = append(wrong, fmt.Sprint(g, " is in two regroups"))
			}
			taken[g] = true
		}
	}
	return wrong
}

// membershipFaults requires a device to be in just those of its server's regroups that take in its user or its groups.
func (u *unit) membershipFaults() (wrong []string) {
	groups := u.Status().Groups
	for id := range u.System.Store.Regroups {
		r := u.System.Core().Regroup(id)
		byGroup := slices.ContainsFunc(r.Groups, func(id announce.GroupID) bool { return has(groups, id) })
		in := byGroup || slices.Contains(r.Users, u.Config.User.ID)
		if u.name != "medic" && in != has(groups, id) {
			wrong = append(wrong, fmt.Sprint(u.name, " should be in ", id, ": ", in))
		}
	}
	return wrong
}

// groupFaults requires a device to have no regroup that has ended, and to agree with the police on the groups homed there.
func (u *unit) groupFaults() (wrong []string) {
	groups := u.Status().Groups
	guest := u.stage.systems["police"].Core().Guest(u.Config.User.ID)
	for _, g := range groups {
		isPartners := g.Regroup == nil && u.System.Name != "police" && strings.HasSuffix(string(g.ID), "@police")
		affiliatedAtHome := guest != nil && slices.Contains(guest.Groups, g.ID)
		switch {
		case g.Regroup != nil && u.System.Core().Regroup(g.ID) == nil:
			wrong = append(wrong, fmt.Sprint(u.name, " is still in ", g.ID))
		case isPartners && has(groups, g.ID) != affiliatedAtHome:
			wrong = append(wrong, fmt.Sprint(u.name, " and the home differ on ", g.ID))
		}
	}
	return wrong
}

func has(groups []api.Group, id announce.GroupID) bool {
	return slices.ContainsFunc(groups, func(g api.Group) bool { return g.ID == id && g.Affiliation == "affiliated" })
}

// unheardAlerts requires each accepted alert to be shown by all who are affiliated to its group, or in a regroup of that.
func (s *stage) unheardAlerts() (wrong []string) {
	for _, sender := range s.units {
		status := sender.Status()
		if !status.Emergency || status.Alert.Server.State != api.DecisionAccepted {
			continue
		}
		for _, u := range s.units {
			listener := u.Status()
			reached := slices.ContainsFunc(listener.Groups, func(g api.Group) bool {
				affiliated := g.ID == status.Alert.Group && has(status.Groups, g.ID) && g.Affiliation == "affiliated"
				return affiliated || (g.Regroup != nil && slices.Contains(g.Regroup.Groups, status.Alert.Group))
			})
			shown := slices.ContainsFunc(listener.Heard, func(h api.Heard) bool { return h.User == status.User && h.State == api.Active })
			if u != sender && reached && !shown {
				wrong = append(wrong, fmt.Sprint(u.name, " does not show ", sender.name))
			}
		}
	}
	return wrong
}

func (s *stage) alertsLeft() (wrong []string) {
	for _, sys := range s.systems {
		if left := sys.Core().Unsettled(); left > 0 {
			wrong = append(wrong, fmt.Sprint(sys.Name, " keeps ", left))
		}
	}
	for _, u := range s.units {
		for _, h := range u.Status().Heard {
			if h.State != api.Cancelled {
				wrong = append(wrong, fmt.Sprint(u.name, " shows ", h.User, " ", h.State))
			}
		}
	}
	return wrong
}
