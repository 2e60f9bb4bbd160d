package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// TestCompatStoredFilesOfADevice starts the new binary with no server, no peer and no bundle, so all must come from its state.
func TestCompatStoredFilesOfADevice(t *testing.T) {
	t.Parallel()
	onOpenAndSealed(t, "upgrade", ampleTFE1, func(m *mixedBed) {
		f := m.startCrew(oldBuild, oldBuild)
		a, b, desk := f.join(oldBuild, "a"), f.join(oldBuild, "b"), f.join(oldBuild, "desk")
		ended, open := newIncident(b, a), newIncident(desk, a)
		ended.raise()
		ended.cancel()
		open.raise()
		open.answer(a)
		a.move()
		a.command("alias activate sip:chief@x")
		a.command("affiliate ems")
		a.command("select ems")
		a.command("check-in --within 1h")
		desk.command("regroup create --user a --user b --id pair")
		awaitRegroups([]announce.GroupID{"sip:pair@x"}, a.unit)
		b.Stop()
		desk.Stop()
		f.stopServer([]*node{a})

		before := a.status()
		a.Stop()
		journal := oldBuild.run(m.t, "log", "--json", "--state-dir", a.StateDir)
		testenv.Must(m.t, os.Remove(a.Config))
		a.upgrade()
		if diff := cmp.Diff(lastingPartOf(before), lastingPartOf(a.status())); diff != "" {
			m.t.Errorf("the status has changed (-old +new):\n%s", diff)
		}
		written := decodeEvents(m.t, journal)
		read := a.events()
		if diff := cmp.Diff(written, read[:min(len(written), len(read))]); diff != "" {
			m.t.Errorf("the journal has changed (-old +new):\n%s", diff)
		}

		// The token, the wanted groups and the alias show only at a server. This one has no store to remember them by.
		testenv.Must(m.t, os.RemoveAll(filepath.Join(f.dir, "fleet.state")))
		f.startServer(newBuild)
		a.awaitAffiliation("ems", "affiliated")
		a.expect("has its alias", func(s api.Status) bool { return strings.Contains(fmt.Sprint(s.Server.Aliases), "sip:chief@x") })
	})
}

// lastingPartOf returns what a restart must not change in the status of a device that has no alert of its own.
func lastingPartOf(s api.Status) api.Status {
	lasting := api.Status{User: s.User, Emergency: s.Emergency, Location: s.Location}
	if s.CheckIn != nil {
		lasting.CheckIn = &api.Timer{Seconds: s.CheckIn.Seconds}
	}
	for _, g := range s.Groups {
		g.Affiliation = ""
		lasting.Groups = append(lasting.Groups, g)
	}
	for _, h := range s.Heard {
		entry := api.Heard{
			Member: h.Member, Group: h.Group, Organization: h.Organization, Location: h.Location,
			Verified: h.Verified, FirstHeardAt: h.FirstHeardAt, Response: h.Response,
		}
		// An open alert may come back as active or as lost.
		if h.State == api.Cancelled {
			entry.State = h.State
		}
		lasting.Heard = append(lasting.Heard, entry)
	}
	slices.SortFunc(lasting.Heard, func(a, b api.Heard) int { return strings.Compare(string(a.User), string(b.User)) })
	return lasting
}

func decodeEvents(t *testing.T, lines string) []api.Event {
	t.Helper()
	var events []api.Event
	for line := range strings.Lines(lines) {
		var event api.Event
		testenv.Must(t, json.Unmarshal([]byte(line), &event))
		events = append(events, event)
	}
	return events
}

// TestCompatStoredDeviceFileAndConsole spoils the device file, so the alert can resume only with the stored copy and its key.
func TestCompatStoredDeviceFileAndConsole(t *testing.T) {
	t.Parallel()
	onOpenAndSealed(t, "upgrade", ampleTFE1, func(m *mixedBed) {
		a := m.startOnAir(oldBuild, "a")
		i := newIncident(a, m.startOnAir(oldBuild, "b"))
		i.raise()
		before := a.command("console")

		a.write("device.yaml", "user: [")
		a.upgrade()
		a.awaitWarnings("config-refused")
		if after := a.command("console"); after != before {
			m.t.Errorf("the console has moved from %s to %s", before, after)
		}
		i.move()
		i.cancel()
	})
}

// TestCompatStoreOfAServer stops every client for the upgrade, so that none can tell the new server what the old one knew.
func TestCompatStoreOfAServer(t *testing.T) {
	t.Parallel()
	onOpenAndSealed(t, "upgrade", ampleTFE1, func(m *mixedBed) {
		f := m.startCrew(oldBuild, oldBuild)
		a, b, desk := f.join(oldBuild, "a"), f.join(oldBuild, "b"), f.join(oldBuild, "desk")
		open, ended := newIncident(a, desk), newIncident(b, desk)
		for _, i := range []*incident{open, ended} {
			i.raise()
			i.awaitAccepted()
		}
		b.command("affiliate ems")
		desk.command("regroup create --user desk --user c --id pair")
		regroups := desk.regroupsAtServer()
		desk.Stop()
		b.command("cancel")
		ended.awaitCancelAccepted()
		a.Stop()
		b.Stop()
		f.upgradeServer(nil)

		newcomer := f.join(newBuild, "c")
		awaitRegroups([]announce.GroupID{"sip:pair@x"}, newcomer.unit)
		newcomer.expectEntry(a, "open at its position", func(h api.Heard) bool { return h.State != api.Cancelled && h.Location != nil })
		desk.start()
		desk.awaitLoggedOn()
		ended.story += storyCancelled
		ended.everyoneShows("cancelled while the listener was away", func(h api.Heard) bool { return h.State == api.Cancelled })
		if diff := cmp.Diff(regroups, desk.regroupsAtServer()); diff != "" {
			m.t.Errorf("the regroups have changed (-old +new):\n%s", diff)
		}

		// A regroup's report names the affiliated members who are away.
		report := desk.command("regroup create ems")
		if !strings.Contains(report, "Not acknowledged by 1: sip:b@x") {
			m.t.Errorf("the server has forgotten that b is affiliated to ems:\n%s", report)
		}
	})
}

func (n *node) regroupsAtServer() []api.Regroup {
	n.t.Helper()
	result, err := n.ListRegroups(n.t.Context(), api.RegroupListRequest{})
	testenv.Must(n.t, err)
	if !result.RegroupList.FromServer {
		n.t.Fatalf("the server did not list its regroups: %+v", result.RegroupList)
	}
	return result.RegroupList.Regroups
}

// TestCompatBundles runs the bundles and the secrets of one binary in the other, and then provisions again with that one.
func TestCompatBundles(t *testing.T) {
	t.Parallel()
	for _, maker := range []build{oldBuild, newBuild} {
		onOpenAndSealed(t, fmt.Sprintf("made-by-%s", maker), ampleTFE1, func(m *mixedBed) {
			runner := maker.other()
			f := m.startCrew(maker, runner)
			a, field := f.join(runner, "a"), f.joinOutOfCoverage(maker, "field")
			runner.run(m.t, "check", a.Config)
			i := newIncident(a, field, f.join(runner, "desk"))
			i.raise()
			field.expectEntry(a, "verified only if sealed", func(h api.Heard) bool { return h.Verified == m.sealed })

			// A reload is refused unless the signer is the same and the serial has not fallen.
			f.provision(runner)
			a.command("reload")
			field.command("reload")
			i.move()
			i.cancel()
		})
	}
}
