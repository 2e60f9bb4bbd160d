package agent

import (
	"context"

	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// sessions is the [onnetwork.Port] of a running agent. It belongs to the core's goroutine.
type sessions struct {
	*mcclient.Session
	agent    *Agent
	ctx      context.Context
	stop     context.CancelFunc
	deputies map[mcclient.Account]*deputy
}

func (s *sessions) Connect(account *mcclient.Account) {
	if s.stop != nil {
		s.stop()
	}
	if account != nil {
		var ctx context.Context
		ctx, s.stop = context.WithCancel(s.ctx)
		s.Session = mcclient.NewSession(*account, observer{s.agent, ctx})
		go s.Run(ctx)
	}
}

// observer passes a session's news to the core, for as long as that session is the current one.
type observer struct {
	agent *Agent
	ctx   context.Context
}

func (o observer) post(work func(*Core)) {
	o.agent.post(func(c *Core) {
		if o.ctx.Err() == nil {
			work(c)
		}
	})
}

func (o observer) Online()                 { o.post((*Core).ServerOnline) }
func (o observer) Offline(reason error)    { o.post(func(c *Core) { c.ServerOffline(reason) }) }
func (o observer) Receive(body mcxml.Body) { o.post(func(c *Core) { c.ServerSaid(body) }) }
func (o observer) Unreadable(reason error) { o.post(func(c *Core) { c.ServerUnreadable(reason) }) }

func (o observer) Answered(id uint64, verdict mcxml.Verdict) {
	o.post(func(c *Core) { c.ServerAnswered(id, verdict) })
}

func (o observer) Documents(contents [][]byte, err error) {
	var documents *settings.Documents
	if err == nil {
		documents, err = settings.ParseDocuments(contents)
	}
	o.post(func(c *Core) { c.DocumentsFetched(documents, err) })
}
