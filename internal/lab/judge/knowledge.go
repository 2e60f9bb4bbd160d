package judge

import "time"

// moments holds a moment at each agent.
type moments [roleCount]time.Duration

func (m *moments) advance(to *moments) {
	for i, moment := range to {
		m[i] = max(m[i], moment)
	}
}

// knowledge is the most that an agent or a server can know of each agent, whatever the messages held. It is two vector clocks.
type knowledge struct {
	// word is the latest moment there from which a chain of delivered messages leads here.
	word moments
	// life counts silence too: a server that says nothing on an open connection says that its alerts go on.
	life moments
}

func (k *knowledge) learn(from *knowledge) {
	k.word.advance(&from.word)
	k.life.advance(&from.life)
}

// knowledgeNow returns what a message that the agent sends now can carry.
func (r *run) knowledgeNow(u *unit) *knowledge {
	u.knows.word[u.index], u.knows.life[u.index] = r.world.Now, r.world.Now
	return &u.knows
}

// spreadLife passes the signs of life that the servers have had along every open connection.
func (r *run) spreadLife() {
	if r.police != nil && r.fire.Linked(r.police) {
		r.fireKnows.life.advance(&r.policeKnows.life)
		r.policeKnows.life = r.fireKnows.life
	}
	for _, u := range r.units {
		if u.Online() {
			u.knows.life.advance(&r.knowledgeOf(u.System, nil).life)
		}
	}
}
