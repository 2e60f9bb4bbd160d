package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/internal/lab/agentproc"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// agencyFleet is filled in with the system, its address, its partner and that one's address. No device works off network.
const agencyFleet = `organization: %[1]s
server:
  address: %[2]s
  listen: [%[2]s]
  service_uri: sip:mcptt@%[1]s
  partner_listen: %[2]s
  partners: [{system: %[3]s, address: %[4]s, ca_file: ../%[3]s/ca.pem, may_regroup_users: true}]
defaults: {selected_group: own, implicit_affiliations: [own]}
users: [{id: "sip:boss@%[1]s", rights: [regroup, affiliate-others, cancel-others]}, {id: "sip:unit@%[1]s"}]
groups:
  - {id: "sip:own@%[1]s", name: own, members: all, partners: [{system: %[3]s, all_users: true}]}
  - {id: "sip:own@%[3]s", name: theirs, members: all}
  - {id: "sip:aid@fire", name: aid, members: all, preconfigured: true, partners: [%[3]s]}
`

// agency is an MC system of real processes.
type agency struct {
	*agentproc.Server
	t          *testing.T
	boss, unit *unit
}

// newAgencies returns two partners, once they have found each other.
func newAgencies(t *testing.T) (fire, police *agency) {
	b, dir := newBed(t), t.TempDir()
	names, agencies := []string{"fire", "police"}, []*agency{{t: t}, {t: t}}
	for i, a := range agencies {
		host, home := lantest.NewHost(t), filepath.Join(dir, names[i])
		b.plug(host)
		testenv.Must(t, os.Mkdir(home, 0o700))
		fleet := fmt.Sprintf(agencyFleet, names[i], nslan.Address(1+i).Addr(), names[1-i], nslan.Address(2-i).Addr())
		file, bundles, err := provision.WriteFleet(home, fleet)
		testenv.Must(t, err)
		a.Server = agentproc.NewServer(nslan.Self, host, file)
		a.boss = b.prepare(lantest.NewHost(t), "boss", "")
		a.unit = b.prepare(lantest.NewHost(t), "unit", "")
		for name, u := range map[string]*unit{"boss": a.boss, "unit": a.unit} {
			u.user = announce.UserID("sip:" + name + "@" + names[i])
			u.Config = bundles[u.user]
		}
		t.Cleanup(func() {
			a.Kill()
			if t.Failed() || strings.Contains(a.LogText(), "DATA RACE") {
				t.Errorf("the log of %s:\n%s", names[i], a.LogText())
			}
		})
	}
	for _, a := range agencies {
		testenv.Must(t, a.Start(t.Context()))
		for _, u := range []*unit{a.boss, a.unit} {
			b.plug(u.Host)
			u.start()
		}
	}
	for _, a := range agencies {
		a.awaitReady()
	}
	return agencies[0], agencies[1]
}

func (a *agency) awaitReady() {
	a.t.Helper()
	testenv.Eventually(a.t, "the partner is connected", func() bool {
		log := a.LogText()
		lastApart := max(strings.LastIndex(log, "partner unreachable"), strings.LastIndex(log, "msg=ready"))
		return strings.LastIndex(log, "partner connected") > lastApart
	})
	a.boss.awaitAffiliation("own", "affiliated")
	a.unit.awaitAffiliation("own", "affiliated")
}

// freeze keeps a server from reading, so that what is sent to it next is still under way when it is killed.
func (a *agency) freeze() { testenv.Must(a.t, a.Signal(syscall.SIGSTOP)) }

// awaitUnread waits until a frozen server has more in a socket than a keep-alive.
func (a *agency) awaitUnread() {
	testenv.Eventually(a.t, "a request has arrived", func() bool {
		for line := range strings.Lines(testenv.ReadFile(a.t, fmt.Sprintf("/proc/%d/net/tcp", a.PID()))) {
			_, queue, _ := strings.Cut(strings.Fields(line)[4], ":")
			if unread, _ := strconv.ParseInt(queue, 16, 32); unread > 800 {
				return true
			}
		}
		return false
	})
}

func (a *agency) restart() {
	a.Kill()
	testenv.Must(a.t, a.Start(a.t.Context()))
}

func awaitRegroups(want []announce.GroupID, units ...*unit) {
	for _, u := range units {
		u.t.Helper()
		u.await(fmt.Sprint("is in the regroups ", want), func(s api.Status) bool {
			in := slices.DeleteFunc(s.Groups, func(g api.Group) bool { return g.Regroup == nil })
			return slices.EqualFunc(in, want, func(g api.Group, id announce.GroupID) bool { return g.ID == id })
		})
	}
}

func TestGroupOfAPartnerSystem(t *testing.T) {
	fire, police := newAgencies(t)
	fire.boss.cli("affiliate theirs --user sip:unit@fire", 0, "sip:own@police: accepted")
	police.unit.raise()
	fire.unit.awaitHeard(police.unit, api.Active)
	police.unit.cli("cancel --wait 20s", 0, "")
	fire.unit.awaitHeard(police.unit, api.Cancelled)

	// The home dies with an affiliation and an alert on their way to it.
	police.freeze()
	fire.boss.cli("affiliate theirs", 0, "pending: .*partner system police cannot be reached")
	fire.unit.cli("alert --group theirs --wait 300ms", 4, "has not accepted it yet: .*police cannot be reached")
	police.restart()
	police.unit.awaitHeard(fire.unit, api.Active)
	fire.boss.awaitAffiliation("theirs", "affiliated")
	fire.unit.await("has it confirmed across", func(s api.Status) bool {
		return acceptedByServer(s.Alert.Server) && len(s.Alert.AcknowledgedBy) == 3
	})

	// The guest's server dies with the home's cancel on its way to it.
	fire.freeze()
	police.boss.cli("cancel --user sip:unit@fire", 0, "has cancelled the alert of sip:unit@fire")
	fire.unit.Kill()
	fire.restart()
	fire.boss.awaitHeard(fire.unit, api.Cancelled)
}

func TestRegroupAcrossSystems(t *testing.T) {
	fire, police := newAgencies(t)
	everyone := []*unit{fire.boss, fire.unit, police.boss, police.unit}
	police.unit.Stop()
	fire.boss.cli("regroup create own theirs --id incident", 0,
		"Accepted as sip:incident@fire; waiting.*is in force.\nNot acknowledged by 1: sip:unit@police")
	police.unit.start()
	awaitRegroups([]announce.GroupID{"sip:incident@fire"}, everyone...)
	police.boss.cli("regroup create own", 1, "refused: the group is part of a regroup: sip:own@police")
	police.boss.cli("regroup list", 0, "sip:incident@fire +aid +theirs, own +sip:boss@fire +mcptt")
	police.unit.cli("status", 0, "Group +incident +REGROUP of theirs, own +affiliated")

	// It outlasts both servers, and so does an alert through it.
	police.unit.raise()
	fire.unit.awaitHeard(police.unit, api.Active)
	for _, a := range []*agency{fire, police} {
		a.restart()
	}
	fire.awaitReady()
	police.awaitReady()
	fire.boss.cli("regroup create --user sip:unit@police --user sip:unit@fire --id incident", 0,
		"regroup-[0-9a-f]{6}@fire is in force.\nEvery member has acknowledged")
	pair := police.unit.status().Groups[4].ID

	// The partner dies with the cancel on its way to it.
	police.freeze()
	fire.boss.cli("regroup cancel incident", 1, "is cancelled.\n.*police has NOT answered")
	police.restart()
	awaitRegroups([]announce.GroupID{pair}, fire.unit, police.unit)
	awaitRegroups(nil, fire.boss, police.boss)
	police.unit.cancel()
	fire.boss.awaitHeard(police.unit, api.Cancelled)
}

func TestServerKilledWhileARegroupIsProposed(t *testing.T) {
	fire, police := newAgencies(t)
	police.freeze()
	fire.boss.cli("regroup create own theirs", 1, "failed: .*partner system police cannot be reached")
	police.restart()
	fire.awaitReady()
	police.awaitReady()
	fire.boss.cli("regroup list", 0, "No regroups")

	// The owner dies once the partner has consented, and before it knows that.
	police.freeze()
	asked := make(chan api.Result)
	go func() {
		result, _ := fire.boss.Regroup(t.Context(), api.RegroupRequest{Groups: []string{"own", "theirs"}, ID: "half"})
		asked <- result
	}()
	police.awaitUnread()
	fire.freeze()
	testenv.Must(t, police.Signal(syscall.SIGCONT))
	testenv.Eventually(t, "the partner consents", func() bool {
		return strings.Contains(police.LogText(), "status=200 group=sip:half@fire")
	})
	fire.restart()
	if result := <-asked; result.Regroup != nil {
		t.Errorf("the requester was told %+v", result.Regroup)
	}
	fire.awaitReady()
	testenv.Eventually(t, "the partner's group is free again", func() bool {
		result, _ := police.boss.Regroup(t.Context(), api.RegroupRequest{Groups: []string{"own", "theirs"}, ID: "whole"})
		return result.Regroup != nil
	})
	awaitRegroups([]announce.GroupID{"sip:whole@police"}, fire.unit, police.unit)
}

func TestOfTwoOverlappingRegroupsAtMostOneIsMade(t *testing.T) {
	fire, police := newAgencies(t)
	for range 5 {
		made := make(chan announce.GroupID)
		for _, boss := range []*unit{fire.boss, police.boss} {
			go func() {
				result, _ := boss.Regroup(t.Context(), api.RegroupRequest{Groups: []string{"own", "theirs"}})
				made <- cmp.Or(result.Regroup, &api.RegroupReport{}).ID
			}()
		}
		winners := slices.DeleteFunc([]announce.GroupID{<-made, <-made}, func(id announce.GroupID) bool { return id == "" })
		if len(winners) > 1 {
			t.Fatalf("both were made: %v", winners)
		}
		awaitRegroups(winners, fire.unit, police.unit)
		for _, id := range winners {
			owner := police.boss
			if strings.HasSuffix(string(id), "@fire") {
				owner = fire.boss
			}
			owner.cli("regroup cancel "+string(id), 0, "Every member")
		}
	}
}
