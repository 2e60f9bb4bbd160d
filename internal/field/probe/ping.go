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
	// Silent holds the members, and those who have answered before, who did not answer now.
	Silent []announce.UserID `json:"silent"`
}

// Answer is one agent's reply to one ping.
type Answer struct {
	User      announce.UserID `json:"user"`
	RoundTrip float64         `json:"round_trip_ms"`
	// Gateways counts the gateways that the answer came through.
	Gateways int `json:"gateways"`
	// Busy means that the agent has a real alert in view.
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
	r.Answers++
	if r.Answers == 1 {
		r.Best = a.RoundTrip
	}
	r.Best = min(r.Best, a.RoundTrip)
	r.Worst = max(r.Worst, a.RoundTrip)
	r.Mean += (a.RoundTrip - r.Mean) / float64(r.Answers)
	r.Gateways = a.Gateways
}

// pingRun is the state of one call of [Station.Ping].
type pingRun struct {
	Pings
	station *Station
	// known holds the members and those who have answered, by canonical ID.
	known map[announce.UserID]*Reach
	// alarmed holds the real alerts that Alarm has been told of.
	alarmed map[RealAlert]bool
}

// Ping gives each round to a function as it ends. A round that ctx cuts short is not counted.
func (s *Station) Ping(ctx context.Context, p Pings, each func(Round) error) (Survey, error) {
	endless := p.Count == 0
	if !s.ready && !endless { // A coverage walk may begin where no link works.
		return Survey{}, errNotReady
	}
	run := &pingRun{Pings: p, station: s, known: make(map[announce.UserID]*Reach), alarmed: make(map[RealAlert]bool)}
	for _, user := range s.others(p.Group) {
		run.known[user.Canonical()] = &Reach{User: user}
	}
	rounds := 0
	for endless || rounds < p.Count {
		round := Round{
			Number:   rounds + 1,
			Location: p.Position(),
			Time:     time.Now(),
			Answers:  []Answer{},
			Silent:   []announce.UserID{},
		}
		answers, cutShort := run.pingOnce(ctx, &round)
		if cutShort {
			break
		}
		run.tally(&round, answers)
		rounds++
		if err := each(round); err != nil {
			return run.survey(rounds), err
		}
	}
	return run.survey(rounds), nil
}

// pingOnce sends the ping of a round, and returns the first answer of each agent, by canonical ID.
func (r *pingRun) pingOnce(ctx context.Context, round *Round) (answers map[announce.UserID]Answer, cutShort bool) {
	serial := rand.Uint32()
	round.Sent = r.station.send(announce.Message{
		Type:       announce.Ping,
		Group:      r.Group.ID,
		Originator: r.station.device.User.ID,
		Serial:     serial,
		Stamp:      announce.Stamp{Alert: 1}, // Only a message with a stamp is sealed, and any stamp will do.
	})
	answers = make(map[announce.UserID]Answer)
	take := func(d prose.Datagram) {
		v, alert := r.station.read(d, r.Group)
		if alert != nil {
			r.alarmOnce(*alert)
		}
		if v == nil || v.Type != announce.Pong || v.Serial != serial {
			return
		}
		user := announce.UserID(v.Sender)
		if _, again := answers[user.Canonical()]; again || len(answers) >= emergency.MaxRoster {
			return
		}
		answers[user.Canonical()] = Answer{
			User:      user,
			RoundTrip: debrief.Milliseconds(time.Since(round.Time)),
			Gateways:  int(d.Hops),
			Busy:      v.Busy,
		}
	}
	end := round.Time.Add(r.Interval)
	for ctx.Err() == nil && time.Now().Before(end) {
		r.station.Await(ctx, end, take)
	}
	return answers, ctx.Err() != nil
}

func (r *pingRun) alarmOnce(alert RealAlert) {
	if r.alarmed[alert] || len(r.alarmed) >= emergency.MaxHeard {
		return
	}
	r.alarmed[alert] = true
	r.Alarm(alert)
}

// tally adds the answers to each agent's sums, and notes in the round who has answered and who has not.
func (r *pingRun) tally(round *Round, answers map[announce.UserID]Answer) {
	for key, answer := range answers {
		if r.known[key] == nil && len(r.known) < emergency.MaxRoster {
			r.known[key] = &Reach{User: answer.User}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(r.known)) {
		if answer, answered := answers[key]; answered {
			r.known[key].add(answer)
			round.Answers = append(round.Answers, answer)
		} else {
			round.Silent = append(round.Silent, r.known[key].User)
		}
	}
}

func (r *pingRun) survey(rounds int) Survey {
	survey := Survey{Group: r.Group.ID, Pings: rounds, Agents: []Reach{}}
	for _, key := range slices.Sorted(maps.Keys(r.known)) {
		reach := *r.known[key]
		reach.Loss = 1 - float64(reach.Answers)/float64(max(rounds, 1))
		survey.Agents = append(survey.Agents, reach)
	}
	return survey
}
