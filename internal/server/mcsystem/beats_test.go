package mcsystem_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/server/mcsystem"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// listeners has the user "a" on two devices, a standard client "b", a client of ours "boss" and a gateway "g1".
type listeners struct{ *relays }

func newListeners(t *testing.T) listeners {
	l := listeners{newRelays(t)}
	l.LogOn(l.now, key("b"), mcxml.Abilities{})
	l.LogOn(l.now, key("boss"), mcxml.Abilities{Records: true})
	l.LogOn(l.now, key("g1"), mcxml.Abilities{Records: true, Beats: true})
	l.LogOn(l.now, key("g2"), mcxml.Abilities{Records: true, OnlySpeaks: true})
	l.LogOn(l.now, phone(), mcxml.Abilities{Records: true})
	l.Effects()
	return l
}

func phone() mcsystem.ClientKey { return mcsystem.ClientKey{User: "sip:a@x", ID: "phone"} }

func (l listeners) say(from mcsystem.ClientKey, alert mcxml.Flag, id announce.AlertID, beat announce.Beat) {
	info := &mcxml.Info{RequestURI: "sip:ops@x", Alert: alert}
	info.Records = mcxml.Naming(announce.Record{Alert: id, Press: 1, Beat: beat, Lease: 30 * time.Second})
	info.Renews = beat > 1
	l.Handle(l.now, from, mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		if !verdict.OK() {
			l.t.Fatal(verdict)
		}
	})
}

func (l listeners) wait(d time.Duration) {
	l.now = l.now.Add(d)
	l.Advance(l.now)
}

func (l listeners) wantNotified(when string, want ...string) {
	l.t.Helper()
	var got []string
	for _, d := range l.Effects().Deliveries {
		if info := d.Body.Info; d.Receipt != nil && info != nil && info.Alert != mcxml.Absent {
			state := "active"
			if info.Lost {
				state = "lost"
			} else if info.Alert == mcxml.False {
				state = "cancelled"
			}
			got = append(got, fmt.Sprint(d.To.User, " ", state))
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		l.t.Errorf("%s it notifies %q; want %q", when, got, want)
	}
}

func TestAnAlertIsLostWithoutBeatsAndAStandardClientHearsOfItOnce(t *testing.T) {
	l := newListeners(t)
	l.say(phone(), mcxml.True, 7, 1)
	l.wantNotified("at the raise", "sip:b@x active", "sip:boss@x active", "sip:g1@x active")
	l.wait(10 * time.Second)
	l.say(phone(), mcxml.True, 7, 2)
	l.wantNotified("at a beat", "sip:g1@x active")
	l.wait(29 * time.Second)
	l.wantNotified("within the lease")
	l.wait(time.Second)
	l.wantNotified("after it", "sip:boss@x lost", "sip:g1@x lost")
	l.say(phone(), mcxml.True, 7, 3)
	l.wantNotified("at the next beat", "sip:boss@x active", "sip:g1@x active")
}

func TestAStandardClientIsNotToldOfACancelWhileAnotherAlertIsActive(t *testing.T) {
	l := newListeners(t)
	l.say(phone(), mcxml.True, 7, 1)
	l.say(key("a"), mcxml.True, 8, 1)
	l.Effects()
	l.say(phone(), mcxml.False, 7, 0)
	l.wantNotified("at the first cancel", "sip:boss@x cancelled", "sip:g1@x cancelled")
	l.say(key("a"), mcxml.False, 8, 0)
	l.wantNotified("at the second", "sip:b@x cancelled", "sip:boss@x cancelled", "sip:g1@x cancelled")
}

func TestALostAlertIsOfferedForTwelveHours(t *testing.T) {
	l := newListeners(t)
	l.say(phone(), mcxml.True, 7, 1)
	l.wait(12*time.Hour - time.Second)
	l.Effects()
	l.LogOn(l.now, key("boss"), mcxml.Abilities{Records: true})
	l.wantNotified("just before", "sip:boss@x lost")
	l.wait(time.Second)
	l.LogOn(l.now, key("boss"), mcxml.Abilities{Records: true})
	l.wantNotified("then")
	if l.OpenAlerts() != 1 {
		t.Error("the alert has ended, and nobody cancelled it")
	}
}

func TestACancelThatNamesNothingSparesAnAlertThatItMayHaveCrossed(t *testing.T) {
	for name, replacing := range map[string]announce.Record{
		"a new alert": {Alert: 8, Press: 1, Beat: 1, Earlier: announce.Earlier{7}},
		"a new press": {Alert: 7, Press: 2, Beat: 2},
	} {
		l := newListeners(t)
		send := func(from mcsystem.ClientKey, info mcxml.Info) {
			info.RequestURI = "sip:ops@x"
			l.Handle(l.now, from, mcxml.Body{Info: &info}, func(mcxml.Verdict) {})
		}
		l.say(phone(), mcxml.True, 7, 1)
		l.wait(10 * time.Second)
		send(phone(), mcxml.Info{Alert: mcxml.True, Extension: mcxml.Extension{Records: mcxml.Naming(replacing)}})
		for _, wantOpen := range []int{1, 0} {
			send(key("boss"), mcxml.Info{Alert: mcxml.False, OriginatedBy: "sip:a@x"})
			if l.OpenAlerts() != wantOpen {
				t.Errorf("after %s, %d are open; want %d", name, l.OpenAlerts(), wantOpen)
			}
			l.wait(emergency.Crossing)
		}
	}
}
