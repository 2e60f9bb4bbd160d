package mcclient

import (
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

func TestAnUnnamedCancelThatMayHaveCrossedEndsNothing(t *testing.T) {
	for name, replace := range map[string]func(*scene){
		"a new alert": func(s *scene) {
			s.cancel()
			s.sends(0, "cancel g")
			s.answer(200)
			s.raise("g")
		},
		"a new press": func(s *scene) {
			pressed := s.alert.record
			pressed.Press++
			s.SetRecord(pressed)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, State{})
			cancel := mcxml.Body{
				Info: &mcxml.Info{CallingUser: "sip:boss@x", CallingGroup: "g", OriginatedBy: "sip:a@x", Alert: mcxml.False},
			}
			s.raise("g")
			s.sends(0, "alert g")
			s.answer(200)
			s.sends(time.Minute, "")
			replace(s)
			s.sends(0, "alert g")
			s.answer(200)

			s.Receive(s.now, cancel)
			if alert, _ := s.Delivery(); alert.Result != Pending {
				t.Errorf("the server holds no alert, and that is shown as %+v", alert)
			}
			s.sends(0, "alert g")
			s.answer(200)
			s.sends(emergency.Crossing, "")
			if slices.Contains(s.notices, CancelHeard) {
				t.Fatal("the cancel that crossed was taken")
			}

			s.Receive(s.now, cancel)
			s.sends(0, "")
			if !slices.Contains(s.notices, CancelHeard) {
				t.Error("the later cancel was not taken")
			}
		})
	}
}

func TestAnUnnamedCancelEndsOnlyTheAlertThatItCanMean(t *testing.T) {
	for name, test := range map[string]struct {
		by    announce.UserID
		group announce.GroupID
		taken bool
	}{
		"by a dispatcher":            {"sip:boss@x", "g", true},
		"by the user's other device": {"sip:a@x", "g", false},
		"on another group":           {"sip:boss@x", "h", false},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, State{})
			s.raise("g")
			s.sends(0, "alert g")
			s.answer(200)

			cancel := &mcxml.Info{CallingUser: test.by, CallingGroup: test.group, OriginatedBy: "sip:a@x", Alert: mcxml.False}
			s.Receive(s.now, mcxml.Body{Info: cancel})
			s.sends(0, "")
			if taken := slices.Contains(s.notices, CancelHeard); taken != test.taken {
				t.Errorf("the cancel was taken: %v; want %v", taken, test.taken)
			}
		})
	}
}
