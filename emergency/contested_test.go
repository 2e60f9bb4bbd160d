package emergency_test

import (
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func (p *probe) hearOfOwn(t announce.Type, sender string, record announce.Record, sealed bool) {
	record.Alert = p.OwnID()
	m := announce.Message{Type: t, Group: groupID("ops"), Originator: userID("me"), Sender: userID(sender), Record: record}
	if sealed {
		m.Stamp.Alert = record.Alert
	}
	p.Receive(p.now, m.Group, viewOf(p.t, m))
}

func TestWhatACancelOfTheLiveAlertDoes(t *testing.T) {
	const ends, goesOn, newID = "ends", "goes on", "takes a new ID"
	for name, c := range map[string]struct {
		security           emergency.Security
		by                 string
		sealed, pressAgain bool
		want               string
	}{
		"another's, sealed":              {emergency.Sealed, "boss", true, false, ends},
		"another's that missed a press":  {emergency.Sealed, "boss", true, true, newID},
		"the user's own, not remembered": {emergency.Sealed, "me", true, false, newID},
		"another's on an open group":     {emergency.Open, "boss", false, false, newID},
		"unsealed on a sealed group":     {emergency.Sealed, "boss", false, false, goesOn},
		"unsealed on a mixed group":      {emergency.Mixed, "boss", false, false, goesOn},
	} {
		p := newProbe(t, c.security)
		testenv.Must(t, p.Raise(p.now, ""))
		id := p.OwnID()
		p.wait(time.Second)
		if c.pressAgain {
			p.PressAgain(p.now)
		}
		p.hearOfOwn(announce.Cancel, c.by, announce.Record{Press: 1}, c.sealed)
		p.wait(time.Second)

		got := goesOn
		switch {
		case !p.InEmergency() && p.Own().Alert.CancelledBy == userID(c.by):
			got = ends
		case p.OwnID() != id && p.Record(p.now).Earlier.Holds(id):
			got = newID
		}
		if got != c.want {
			t.Errorf("%s: the alert %s; want that it %s", name, got, c.want)
		}
	}
}

func TestBeatsRiseAcrossRestartsWithNoDisk(t *testing.T) {
	p := newProbe(t, emergency.Open)
	testenv.Must(t, p.Raise(p.now, ""))
	stored, last := p.Own(), announce.Beat(0)
	for range 3 {
		p.wait(time.Minute)
		last = p.Record(p.now).Beat
		now := p.now.Add(time.Second)
		p = newProbe(t, emergency.Open)
		p.now = now
		p.Restore(now, stored, nil)
		if first := p.Record(now).Beat; first <= last {
			t.Fatalf("the beat went from %d to %d", last, first)
		}
	}

	// With no clock either, a listener says how far it had got.
	p = newProbe(t, emergency.Open)
	p.Restore(p.now, stored, nil)
	p.hearOfOwn(announce.Inquiry, "", announce.Record{Beat: last}, false)
	if beat := p.Record(p.now).Beat; beat <= last {
		t.Errorf("told of beat %d, it goes on with %d", last, beat)
	}
}

func TestAListenerTellsAnOriginatorWhoseBeatsHaveFallenBehind(t *testing.T) {
	p := newProbe(t, emergency.Open)
	for _, beat := range []announce.Beat{90_000, 89_000, 5} {
		p.Effects()
		m := announce.Message{Type: announce.Alert, Group: groupID("ops"), Originator: userID("a")}
		m.Record = announce.Record{Alert: 1, Press: 1, Beat: beat}
		p.Receive(p.now, m.Group, viewOf(t, m))
		told := slices.ContainsFunc(p.Effects().Send, func(m announce.Message) bool { return m.Record.Beat == 90_000 })
		if told != (beat == 5) {
			t.Errorf("at beat %d it tells: %v", beat, told)
		}
	}
}
