package mcsystem_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// relays has two gateways that speak for "a".
type relays struct {
	scene
	now time.Time
}

func newRelays(t *testing.T, replacements ...string) *relays {
	const withGateways = "users:\n  - {id: 'sip:g1@x', rights: [relay]}\n  - {id: 'sip:g2@x', rights: [relay]}\n"
	text := strings.NewReplacer(append(replacements, "users:\n", withGateways)...).Replace(fleetFile)
	r := &relays{sceneOf(t, text), now()}
	for _, name := range []string{"g1", "g2", "a", "boss"} {
		r.LogOn(r.now, key(name), mcxml.Abilities{})
	}
	return r
}

// after lets 5 s pass, and then has someone send something.
func (r *relays) after(name string, info mcxml.Info, wantOpen int) {
	r.t.Helper()
	r.now = r.now.Add(5 * time.Second)
	info.RequestURI = "sip:ops@x"
	r.Handle(r.now, key(name), mcxml.Body{Info: &info}, func(mcxml.Verdict) {})
	if r.OpenAlerts() != wantOpen {
		r.t.Fatalf("after the word of %s, %d alerts are open", name, r.OpenAlerts())
	}
}

func heard(kind announce.Type, id announce.AlertID, age time.Duration) mcxml.Info {
	word := &mcxml.Relayed{Type: kind, Originator: "sip:a@x", Lease: time.Minute, Age: age}
	return mcxml.Info{Extension: mcxml.Extension{AirID: id, Relayed: word}}
}

func TestOnlyAGatewayWithTheRightSpeaksForOthers(t *testing.T) {
	r := newRelays(t)
	r.after("boss", heard(announce.Alert, 0, 0), 0)
	r.after("g1", heard(announce.Alert, 0, 0), 1)
	r.after("boss", heard(announce.Cancel, 0, 0), 1)
}

func TestACancelThatAGatewayHasKeptEndsNoLaterAlert(t *testing.T) {
	r := newRelays(t)
	r.after("g1", heard(announce.Alert, 222, 0), 1)
	r.after("g2", heard(announce.Cancel, 111, 0), 1)
	r.after("g2", heard(announce.Cancel, 222, 0), 0)
	r.after("g1", heard(announce.Alert, 0, 0), 1)
	r.after("g2", heard(announce.Cancel, 0, 6*time.Second), 1)
	r.after("g2", heard(announce.Cancel, 0, 6*time.Second), 0)
}

func TestAnAlertHeardBeforeItsCancelOpensNothing(t *testing.T) {
	r := newRelays(t)
	r.after("a", mcxml.Info{Alert: mcxml.True}, 1)
	r.after("g1", heard(announce.Cancel, 0, 0), 1) // It could be forged.
	r.after("a", mcxml.Info{Alert: mcxml.False}, 0)
	r.after("g1", heard(announce.Alert, 0, 6*time.Second), 0)
	r.after("g1", heard(announce.Alert, 0, time.Second), 1)
}

func TestWhatWasHeardUnsealedIsNeverNotifiedAsVerified(t *testing.T) {
	for _, sealed := range []string{"false", "true"} {
		r := newRelays(t, "name: ops,", "name: ops, l2_group_id: 00A1B2, sealed: "+sealed+",")
		for _, id := range []announce.AlertID{0, 7} {
			r.Effects()
			r.after("g1", heard(announce.Alert, id, 0), 1)
			deliveries := r.Effects().Deliveries
			if len(deliveries) == 0 || deliveries[0].Body.Info.Unverified != (id == 0) {
				t.Errorf("sealed %s, ID %d: %+v", sealed, id, deliveries)
			}
		}
	}
}
