package mcsystem

import "github.com/mcue/mcue/internal/sip/mcxml"

// Reply ends a request. It is called once, from a later call on the system if a partner had to be asked.
type Reply func(mcxml.Verdict)

func forbidden(reason string) mcxml.Verdict {
	return mcxml.Verdict{Status: 403, Warning: mcxml.WarnNotAllowed, Text: "function not allowed due to " + reason}
}

// gathering makes one verdict of several: the first that is no success, else a plain one.
type gathering struct {
	open    int
	verdict mcxml.Verdict
	then    Reply
}

// gather calls then, unless it is nil, once the gathering is closed and each reply that it gave out has been called.
func gather(then Reply) *gathering { return &gathering{1, mcxml.Acceptance(), then} }

func (g *gathering) add() Reply {
	g.open++
	return func(verdict mcxml.Verdict) {
		if g.verdict.OK() && !verdict.OK() {
			g.verdict = verdict
		}
		g.close()
	}
}

func (g *gathering) close() {
	if g.open--; g.open == 0 && g.then != nil {
		g.then(g.verdict)
	}
}
