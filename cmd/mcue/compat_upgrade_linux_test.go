package main

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mcue/mcue/internal/control/api"
)

// wantRosterOf requires that an own alert is still the same one, with the confirmation and the answer of a witness.
// The witness has gone, so nothing but the stored state can supply them.
func (i *incident) wantRosterOf(witness *node, before api.OwnAlert) {
	i.from.t.Helper()
	alert := i.from.status().Alert
	if alert == nil || alert.State != api.Active || !alert.RaisedAt.Equal(before.RaisedAt) {
		i.from.t.Fatalf("the alert of %s did not go on: %+v; it was %+v", i.from.user, alert, before)
	}
	if !witness.listedIn(alert.AcknowledgedBy) || !answeredBy(*alert, witness) {
		i.from.t.Fatalf("the alert of %s has lost the confirmation or the answer of %s: %+v", i.from.user, witness.user, alert)
	}
}

// wantAnswerKeptBy requires that a listener still shows its own answer as delivered.
func (i *incident) wantAnswerKeptBy(listener *node) {
	i.from.t.Helper()
	listener.expectEntry(i.from, "with the answer to it", func(h api.Heard) bool {
		return h.Response != nil && h.Response.Note == "coming" && h.Response.Delivered
	})
}

// upgradeDuring raises alerts, has them answered, and takes each step of an upgrade while they are live.
// A step returns once what it restarted is back in service.
func upgradeDuring(incidents []*incident, witness, responder *node, steps []func()) {
	witness.t.Helper()
	before := make(map[*incident]api.OwnAlert)
	for _, i := range incidents {
		i.raise()
		i.answer(responder)
		witness.expectEntry(i.from, "active", func(h api.Heard) bool { return h.State == api.Active })
		i.answer(witness)
		i.from.expectOwn("is confirmed by the witness", func(a api.OwnAlert) bool { return witness.listedIn(a.AcknowledgedBy) })
		before[i] = *i.from.status().Alert
	}
	witness.Stop()

	for _, step := range steps {
		step()
		for _, i := range incidents {
			i.wantRosterOf(witness, before[i])
			i.move()
			i.wantAnswerKeptBy(responder)
		}
	}
}

func TestCompatUpgradeOnTheAir(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"originator", "listener"} {
		onOpenAndSealed(t, first+"-first", ampleTFE1, func(m *mixedBed) {
			a, listener := m.startOnAir(oldBuild, "a"), m.startOnAir(oldBuild, "b")
			i := newIncident(a, listener, m.startOnAir(oldBuild, "stays-old"), m.startOnAir(newBuild, "already-new"))
			steps := []func(){a.upgrade, listener.upgrade}
			if first == "listener" {
				slices.Reverse(steps)
			}
			upgradeDuring([]*incident{i}, m.startOnAir(oldBuild, "witness"), listener, steps)

			i.cancel()
			for _, n := range i.audience {
				i.awaitCancelConfirmedBy(n)
			}
		})
	}
}

// TestCompatUpgradeOfAFleet has three live alerts: a client's own, a hosted user's, and one that a gateway relays.
func TestCompatUpgradeOfAFleet(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"devices", "server"} {
		onOpenAndSealed(t, first+"-first", ampleTFE1, func(m *mixedBed) {
			f := m.startCrew(oldBuild, oldBuild)
			a, listener, witness := f.join(oldBuild, "a"), f.join(oldBuild, "b"), f.join(oldBuild, "c")
			desk, newDesk := f.join(oldBuild, "desk"), f.join(newBuild, "desk2")
			gate, field := f.join(oldBuild, "gate"), f.joinOutOfCoverage(oldBuild, "field")
			watch := gate.hostedNode("watch")
			watch.awaitLoggedOn()
			clients := []*node{a, listener, desk, newDesk, gate, watch}

			upgradeOf := func(nodes ...*node) func() {
				return func() {
					for _, n := range nodes {
						n.upgrade()
					}
					awaitLoggedOn(clients)
				}
			}
			upgradeServer := func() { f.upgradeServer(clients) }
			steps := []func(){upgradeOf(a, field), upgradeOf(listener), upgradeOf(gate), upgradeServer}
			if first == "server" {
				slices.Reverse(steps)
			}
			own := newIncident(a, listener, desk, newDesk, gate, field)
			hosted := newIncident(watch, listener, desk, newDesk, field)
			relayed := newIncident(field, listener, desk, newDesk, gate, watch)
			incidents := []*incident{own, hosted, relayed}
			upgradeDuring(incidents, witness, listener, steps)

			// The dispatcher goes last, since a restarted listener may ignore the server's positions for TFE1.
			upgradeOf(desk)()
			for _, i := range incidents {
				i.everyoneShows("active", func(h api.Heard) bool { return h.State == api.Active })
			}

			// One of them is ended by a dispatcher, who must name an alert that the old server had stored.
			own.cancelBy(desk)
			for _, i := range []*incident{hosted, relayed} {
				i.cancel()
				i.awaitCancelAccepted()
			}
		})
	}
}

func awaitLoggedOn(clients []*node) {
	for _, n := range clients {
		n.t.Helper()
		n.awaitLoggedOn()
	}
}

// stopServer stops the server, and waits until its clients have noticed.
func (f *mixedFleet) stopServer(clients []*node) {
	f.t.Helper()
	f.server.Stop()
	for _, n := range clients {
		n.awaitServer(api.ServerConnecting)
	}
}

func (f *mixedFleet) upgradeServer(clients []*node) {
	f.t.Helper()
	f.stopServer(clients)
	f.startServer(newBuild)
	awaitLoggedOn(clients)
}

func TestCompatOwedCancelIsDelivered(t *testing.T) {
	t.Parallel()
	for _, server := range []build{oldBuild, newBuild} {
		onOpenAndSealed(t, fmt.Sprintf("to-%s-server", server), ampleTFE1, func(m *mixedBed) {
			f := m.startCrew(oldBuild, oldBuild)
			// The originator has only the server, so no other path can carry the cancel.
			originator := f.join(oldBuild, "desk")
			i := newIncident(originator, f.join(oldBuild, "b"), f.join(newBuild, "c"))
			i.raise()
			i.awaitAccepted()

			f.stopServer([]*node{originator})
			originator.command("cancel")
			originator.upgrade()
			i.everyoneShows("not yet cancelled", func(h api.Heard) bool { return h.State != api.Cancelled })
			f.startServer(server)
			i.awaitCancelAccepted()
			i.awaitEnd(storyCancelled)
		})
	}
}
