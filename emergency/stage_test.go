package emergency_test

import (
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
)

var start = time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)

// stage is a few machines on one channel, for the transcripts.
type stage struct {
	t        *testing.T
	now      time.Time
	actors   []*actor
	rules    []*rule
	inFlight []flight
	recorded []announce.Message // all that was ever sent, for replays
	hidden   []string
	starts   uint64
	out      *strings.Builder
}

type actor struct {
	name    string
	config  emergency.Config
	machine *emergency.Machine
	offline bool
	// What the device has stored.
	own   emergency.Own
	heard []emergency.HeardAlert
}

// rule drops, or with a delay holds back, the messages that match "from>to:TYPE".
type rule struct {
	pattern string
	delay   time.Duration
	left    int // negative: no limit
}

type flight struct {
	arrives time.Time
	to      *actor
	message announce.Message
}

func newStage(t *testing.T) *stage { return &stage{t: t, now: start} }

func userID(name string) announce.UserID   { return announce.UserID("sip:" + name + "@x") }
func groupID(name string) announce.GroupID { return announce.GroupID("sip:" + name + "@x") }

func short[ID ~string](id ID) string {
	return strings.TrimSuffix(strings.TrimPrefix(string(id), "sip:"), "@x")
}

func typeName(t announce.Type) string { return strings.ReplaceAll(t.String(), " ", "-") }

// viewOf passes a message through the codec, as the link would.
func viewOf(tb testing.TB, m announce.Message) *announce.View {
	tb.Helper()
	stamp := m.Stamp
	m.Stamp.Alert = 1
	content, err := m.EncodeContent(announce.Sequence{Counter: 1})
	if err != nil {
		tb.Fatal(err)
	}
	v, _, err := new(announce.CompanionDecoder).DecodeContent(content)
	if err != nil {
		tb.Fatal(err)
	}
	v.Stamp = stamp
	return &v
}

func (s *stage) say(who, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if !slices.ContainsFunc(s.hidden, func(word string) bool { return slices.Contains(strings.Fields(text), word) }) {
		fmt.Fprintf(s.out, "  %7.3f %s %s\n", s.now.Sub(start).Seconds(), who, text)
	}
}

func (s *stage) boot(a *actor) {
	s.starts++
	a.machine = emergency.New(a.config, rand.New(rand.NewPCG(s.starts, 0)))
	a.machine.Restore(s.now, a.own, a.heard)
}

// advance runs every delivery and timer up to the given time.
func (s *stage) advance(until time.Time) {
	for {
		next := until.Add(1)
		for _, a := range s.actors {
			s.collect(a)
			if deadline := a.machine.Deadline(); !deadline.IsZero() && deadline.Before(next) {
				next = deadline
			}
		}
		slices.SortStableFunc(s.inFlight, func(a, b flight) int { return a.arrives.Compare(b.arrives) })
		switch {
		case len(s.inFlight) > 0 && !s.inFlight[0].arrives.After(next) && !s.inFlight[0].arrives.After(until):
			f := s.inFlight[0]
			s.inFlight, s.now = s.inFlight[1:], f.arrives
			s.deliver(f)
		case next.After(until):
			s.now = until
			return
		default:
			s.now = next
			for _, a := range s.actors {
				a.machine.Advance(next)
			}
		}
	}
}

func (s *stage) deliver(f flight) {
	remarks := map[emergency.Outcome]string{
		emergency.Unverified: "unverified", emergency.Stale: "stale",
		emergency.FalseCancel: "false cancel", emergency.OwnIdentity: "own identity",
	}
	if outcome := f.to.machine.Receive(s.now, f.message.Group, viewOf(s.t, f.message)); outcome != emergency.Handled {
		s.say(f.to.name, "refuses %s: %s", typeName(f.message.Type), remarks[outcome])
	}
}

func (s *stage) collect(a *actor) {
	effects := a.machine.Effects()
	if effects.SaveOwn {
		a.own = a.machine.Own()
	}
	if effects.SaveHeard {
		a.heard = a.machine.Heard()
	}
	for _, e := range effects.Events {
		s.say(a.name, "%s", strings.TrimSpace(fmt.Sprintf("tells %v %s %s", e.Kind, short(e.User), e.Note)))
	}
	for _, m := range effects.Send {
		if a.offline {
			s.say(a.name, "cannot send %s", typeName(m.Type))
			continue
		}
		a.machine.Transmitted(s.now, m)
		if a.config.Groups[0].Security == emergency.Open {
			m.Stamp = announce.Stamp{}
		}
		s.recorded = append(s.recorded, m)
		s.broadcast(a.name, m)
	}
	if len(effects.Send) > 0 {
		s.collect(a)
	}
}

func (s *stage) broadcast(from string, m announce.Message) {
	text := fmt.Sprintf("sends %s about %s on %s", typeName(m.Type), short(m.Originator), short(m.Group))
	if at, err := announce.DecodeLocation(m.Location); err == nil {
		text += fmt.Sprintf(" at %v,%v", at.Lat, at.Lon)
	}
	if m.Service != announce.MCPTT {
		text += " in " + m.Service.String()
	}
	for _, to := range s.actors {
		if to.name == from || to.offline {
			continue
		}
		switch r := s.ruleFor(from + ">" + to.name + ":" + typeName(m.Type)); {
		case r == nil:
			s.inFlight = append(s.inFlight, flight{s.now, to, m})
		case r.delay > 0:
			s.inFlight = append(s.inFlight, flight{s.now.Add(r.delay), to, m})
			text += " (late to " + to.name + ")"
		default:
			text += " (lost to " + to.name + ")"
		}
	}
	s.say(from, "%s", text)
}

func (s *stage) ruleFor(route string) *rule {
	for _, r := range s.rules {
		if matched, _ := path.Match(r.pattern, route); matched && r.left != 0 {
			r.left--
			return r
		}
	}
	return nil
}
