package judge

import (
	"cmp"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// showTime is how long a client has to show what the server has told it.
const showTime = 100 * time.Millisecond

// watchSIP follows what each SIP message lets its receiver know.
func (r *run) watchSIP(m sim.Message) (arrived func()) {
	var u *unit
	if m.Client != nil {
		u = r.units[m.Client.Index]
		r.knowledgeNow(u)
	}
	carried := *r.knowledgeOf(m.From, u)
	sentAt := r.world.Now
	return func() {
		r.knowledgeOf(m.To, u).learn(&carried)
		r.traceSIP(m, u, sentAt)
		isNotice := m.To == nil && m.Verdict == nil && !m.Deputy
		if isNotice && m.Body.Info != nil {
			r.noteNotice(u, m.Body)
			r.noteNamedCancel(u, m.Body.Info)
		}
		if u != nil && m.To != nil {
			r.noteRequest(m)
		}
		if m.To != nil {
			r.spreadLife()
		}
	}
}

// knowledgeOf returns what a system knows or, if that is nil, what the client does.
func (r *run) knowledgeOf(system *sim.System, client *unit) *knowledge {
	switch system {
	case nil:
		return &client.knows
	case r.fire:
		return &r.fireKnows
	}
	return &r.policeKnows
}

// noteRequest records an alert that comes to the server from a client of its own user.
func (r *run) noteRequest(m sim.Message) {
	at := positionIn(m.Body)
	if at == nil || m.Body.Info == nil || m.Body.Info.Alert != mcxml.True {
		return
	}
	if raised := r.raiseAt(at.Lat); raised != nil && raised.user == m.User {
		for _, a := range raised.names {
			a.toldServer = true
		}
	}
}

// noteNotice records what the server tells a client.
// It reads only the standard's elements, so it knows an alert by its position.
func (r *run) noteNotice(u *unit, body mcxml.Body) {
	info := body.Info
	switch {
	case info.Relayed != nil:
		r.world.After(0, func() { r.look(u) }) // A second answer of one person need not be an event.
	case info.AlertReceived != mcxml.Absent:
	case info.Alert == mcxml.False:
		r.noteAnyCancel(u.status.User, cmp.Or(info.OriginatedBy, info.CallingUser))
	case info.Alert == mcxml.True && positionIn(body) != nil:
		a := r.noteAnyName(u.status.User, positionIn(body).Lat)
		if a == nil || a.user != info.CallingUser {
			return
		}
		bootedAt, config := u.bootedAt, u.Config
		r.world.After(showTime, func() {
			unchanged := u.Running() && u.bootedAt == bootedAt && u.Config == config
			if unchanged && !a.ended() && u.group(info.CallingGroup) != nil {
				r.judgeArrival(u, a, true)
			}
		})
	}
}

func (r *run) noteNamedCancel(u *unit, info *mcxml.Info) {
	if record := info.Record(); info.Alert == mcxml.False && record.CancelledBy != "" {
		r.judgeOthersCancel(u, api.DescribeID(record.Alert))
	}
}

func positionIn(body mcxml.Body) *announce.Location {
	if body.Location == nil || body.Location.Report == nil {
		return nil
	}
	return body.Location.Report.Position
}
