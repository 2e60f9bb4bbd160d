package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestCompatOnTheAir(t *testing.T) {
	t.Parallel()
	for _, originator := range []build{oldBuild, newBuild} {
		onOpenAndSealed(t, fmt.Sprintf("%s-originator", originator), briefTFE1, func(m *mixedBed) {
			listener := m.startOnAir(originator.other(), "b")
			i := newIncident(m.startOnAir(originator, "a"), listener)
			i.raise()
			i.everyoneShows("verified only if sealed", func(h api.Heard) bool { return h.Verified == m.sealed })
			i.move()
			i.answer(listener)
			i.outlastTFE1()
			i.cancel()
			i.awaitCancelConfirmedBy(listener)

			i.raiseNext()
			if answers := i.from.status().Alert.Responses; len(answers) > 0 {
				m.t.Errorf("the second alert has the answer to the first: %+v", answers)
			}
			i.cancel()
		})
	}
}

// TestCompatThroughAServer has a dispatcher of each build, and a listener of each build that hears both paths.
func TestCompatThroughAServer(t *testing.T) {
	t.Parallel()
	for _, server := range []build{oldBuild, newBuild} {
		for _, originator := range []build{oldBuild, newBuild} {
			onOpenAndSealed(t, fmt.Sprintf("%s-server,%s-originator", server, originator), briefTFE1, func(m *mixedBed) {
				f := m.startCrew(server, server)
				desks := []*node{f.join(oldBuild, "desk"), f.join(newBuild, "desk2")}
				i := newIncident(f.join(originator, "a"), desks[0], desks[1], f.join(oldBuild, "b"), f.join(newBuild, "c"))
				raise := func() {
					i.raiseNext()
					i.awaitAccepted()
					i.everyoneShows("held by the server", func(h api.Heard) bool { return h.OnServer })
				}

				raise()
				i.move()
				for _, desk := range desks {
					i.answer(desk)
				}
				i.outlastTFE1()
				i.cancel()
				i.awaitCancelAccepted()
				time.Sleep(emergency.Crossing) // Any sooner, the first release's cancel could mean the alert that has just ended.

				for _, desk := range desks {
					raise()
					i.cancelBy(desk)
				}
			})
		}
	}
}

// TestCompatThroughAGateway has a device that reaches only the air, and a dispatcher that reaches only the server.
func TestCompatThroughAGateway(t *testing.T) {
	t.Parallel()
	for _, mix := range []struct{ gateway, server, devices build }{
		{oldBuild, newBuild, newBuild},
		{newBuild, oldBuild, oldBuild},
		{newBuild, newBuild, oldBuild},
	} {
		name := fmt.Sprintf("%s-gateway,%s-server,%s-devices", mix.gateway, mix.server, mix.devices)
		onOpenAndSealed(t, name, briefTFE1, func(m *mixedBed) {
			f := m.startCrew(mix.server, mix.server)
			gate := f.join(mix.gateway, "gate")
			desk := f.join(mix.devices, "desk")
			field := f.joinOutOfCoverage(mix.devices, "field")
			up, down := newIncident(field, desk, gate), newIncident(desk, field, gate)

			up.raise()
			up.awaitAccepted()
			up.move()
			down.raise()
			down.move()
			up.answer(desk)
			down.answer(field)
			up.outlastTFE1()
			down.outlastTFE1()
			for _, i := range []*incident{up, down} {
				i.cancel()
				i.awaitCancelAccepted()
			}

			for _, i := range []*incident{up, down} {
				i.raiseNext()
				i.cancel()
			}
		})
	}
}

// TestCompatBetweenPartners sends alerts both ways through the group of one system, and then through a regroup.
func TestCompatBetweenPartners(t *testing.T) {
	t.Parallel()
	for _, home := range []build{oldBuild, newBuild} {
		onOpenAndSealed(t, fmt.Sprintf("%s-home", home), briefTFE1, func(m *mixedBed) {
			guest := home.other()
			fire, police := m.startPartners(home, guest)
			boss, host, visitor := fire.join(home, "boss"), fire.join(home, "unit"), police.join(guest, "unit")
			visitor.command("affiliate theirs")
			visitor.awaitAffiliation("theirs", "affiliated")
			visitor.command("select theirs")
			out, in := newIncident(host, visitor, boss), newIncident(visitor, host, boss)

			out.raise()
			out.answer(visitor)
			in.raise()
			in.awaitAccepted()
			in.answer(host)
			out.outlastTFE1()
			in.outlastTFE1()
			out.cancel()
			in.cancelBy(boss)

			boss.command("regroup create own theirs --id incident")
			awaitRegroups([]announce.GroupID{"sip:incident@fire"}, host.unit, visitor.unit)
			for _, i := range []*incident{out, in} {
				i.raise()
				i.cancel()
			}
			boss.command("regroup cancel incident")
			awaitRegroups(nil, host.unit, visitor.unit)
		})
	}
}

// startPartners returns two systems of agencyFleet, once their servers have found each other.
func (m *mixedBed) startPartners(fireBuild, policeBuild build) (fire, police *mixedFleet) {
	dir := m.t.TempDir()
	prepare := func(b build, name string, host int, partner string) *mixedFleet {
		text := fmt.Sprintf(agencyFleet, name, nslan.Address(host).Addr(), partner, nslan.Address(3-host).Addr())
		text = strings.Replace(text, "name: own,", fmt.Sprintf("name: own, l2_group_id: 00A1B%d, sealed: %t,", host, m.sealed), 1)
		f := m.prepareFleet(b, filepath.Join(dir, name), text+m.timers())
		f.provision(b)
		return f
	}
	fire = prepare(fireBuild, "fire", 1, "police")
	police = prepare(policeBuild, "police", 2, "fire")
	fire.startServer(fireBuild)
	police.startServer(policeBuild)
	for _, f := range []*mixedFleet{fire, police} {
		testenv.Eventually(m.t, "the partner is connected", func() bool {
			return strings.Contains(f.server.LogText(), "partner connected")
		})
	}
	return fire, police
}
