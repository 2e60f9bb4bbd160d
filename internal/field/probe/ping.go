package probe

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/prose"
)

// Pings says how to ping.
type Pings struct {
	Group    *groupcfg.Group
	Interval time.Duration
	// Count is zero to go on until the context ends.
	Count int
	// Position returns where the tester is, or nil.
	Position func() *api.Location
	// Alarm is told once of each user whose real alert is heard.
	Alarm func(RealAlert)
}

// Round is one ping. An answer that takes longer than the interval counts as none.
type Round struct {
	Number   int           `json:"round"`
	Time     time.Time     `json:"time"`
	Location *api.Location `json:"location"`
	Sent     bool          `json:"sent"`
	Answers  []Answer      `json:"answers"`
	// Silent holds the members, and those who have answered before, who did not.
	Silent []announce.UserID `json:"silent"`
}

// Answer is an agent's.
type Answer struct {
	User      announce.UserID `json:"user"`
	RoundTrip float64         `json:"round_trip_ms"`
	// Gateways counts those that it came through.
	Gateways int `json:"gateways"`
	// Busy means that it has a real alert in view.
	Busy bool `json:"busy"`
}

// Survey sums up the rounds.
type Survey struct {
	Group  announce.GroupID `json:"group"`
	Pings  int              `json:"pings"`
	Agents []Reach          `json:"agents"`
}

// Reach is how well one agent is reached. Its times are zero if it never answered.
type Reach struct {
	User     announce.UserID `json:"user"`
	Answers  int             `json:"answers"`
	Loss     float64         `json:"loss"`
	Best     float64         `json:"best_ms"`
	Mean     float64         `json:"mean_ms"`
	Worst    float64         `json:"worst_ms"`
	Gateways int             `json:"gateways"`
}

// InRange counts the agents that have answered.
func (s Survey) InRange() int {
	return len(slices.DeleteFunc(slices.Clone(s.Agents), func(r Reach) bool { return r.Answers == 0 }))
}

func (r *Reach) add(a Answer) {
	if r.Answers++; r.Answers == 1 {
		r.Best = a.RoundTrip
	}
	r.Best, r.Worst, r.Gateways = min(r.Best, a.RoundTrip), max(r.Worst, a.RoundTrip), a.Gateways
	r.Mean += (a.RoundTrip - r.Mean) / float64(r.Answers)
}

// Ping gives each round to a function as it ends. A round that ctx cuts short is not counted.
func (s *Station) Ping(ctx context.Context, p Pings, each func(Round) error) (Survey, error) {
	if !s.ready && p.Count != 0 { // A walk may begin out of range.
		return Survey{}, errNotReady
	}
	survey, known, alarms := Survey{Group: p.Group.ID, Agents: []Reach{}}, make(map[announce.UserID]*Reach), make(map[RealAlert]bool)
	for _, user := range s.others(p.Group) {
		known[user.Canonical()] = &Reach{User: user}
	}
	var err error
	for err == nil && (p.Count == 0 || survey.Pings < p.Count) {
		round := Round{Number: survey.Pings + 1, Location: p.Position(), Time: time.Now(), Answers: []Answer{}, Silent: []announce.UserID{}}
		answers := s.pingOnce(ctx, p, &round, alarms)
		if ctx.Err() != nil {
			break
		}
		for key, answer := range answers {
			if known[key] == nil && len(known) < emergency.MaxRoster {
				known[key] = &Reach{User: answer.User}
			}
		}
		for _, key := range slices.Sorted(maps.Keys(known)) {
			if answer, answered := answers[key]; answered {
				known[key].add(answer)
				round.Answers = append(round.Answers, answer)
			} else {
				round.Silent = append(round.Silent, known[key].User)
			}
		}
		survey.Pings, err = round.Number, each(round)
	}
	for _, key := range slices.Sorted(maps.Keys(known)) {
		known[key].Loss = 1 - float64(known[key].Answers)/float64(max(survey.Pings, 1))
		survey.Agents = append(survey.Agents, *known[key])
	}
	return survey, err
}

// pingOnce returns the first answer of each agent, by canonical ID.
func (s *Station) pingOnce(ctx context.Context, p Pings, round *Round, alarms map[RealAlert]bool) map[announce.UserID]Answer {
	answers, serial := make(map[announce.UserID]Answer), rand.Uint32()
	// Any stamp has it sealed.
	round.Sent = s.send(announce.Message{Type: announce.Ping, Group: p.Group.ID, Originator: s.device.User.ID, Serial: serial, Stamp: announce.Stamp{Alert: 1}})
	for end := round.Time.Add(p.Interval); ctx.Err() == nil && time.Now().Before(end); {
		s.Await(ctx, end, func(d prose.Datagram) {
			v, alert := s.read(d, p.Group)
			if alert != nil && !alarms[*alert] && len(alarms) < emergency.MaxHeard {
				alarms[*alert] = true
				p.Alarm(*alert)
			}
			if v == nil || v.Type != announce.Pong || v.Serial != serial {
				return
			}
			user := announce.UserID(v.Sender)
			if _, again := answers[user.Canonical()]; !again && len(answers) < emergency.MaxRoster {
				answers[user.Canonical()] = Answer{user, debrief.Milliseconds(time.Since(round.Time)), int(d.Hops), v.Busy}
			}
		})
	}
	return answers
}
