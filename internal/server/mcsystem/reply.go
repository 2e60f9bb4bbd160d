package mcsystem

import "github.com/mcue/mcue/internal/sip/mcxml"

// Reply ends a request. It is called once, from a later call on the system if a partner had to be asked.
type Reply func(mcxml.Verdict)

// unauthorised is the refusal of a user who lacks a right.
func unauthorised() mcxml.Verdict { return mcxml.Forbidden(mcxml.CauseUnauthorised) }

// gathering makes one verdict of several: the first failure, or else a plain success.
type gathering struct {
	// open counts the replies that are still to come, and one more until the gathering is closed.
	open    int
	verdict mcxml.Verdict
	then    Reply
}

// gather starts a gathering. It calls then, unless that is nil, once it is closed and each of its replies has come.
func gather(then Reply) *gathering {
	return &gathering{open: 1, verdict: mcxml.Acceptance(), then: then}
}

// add returns one more reply to wait for.
func (g *gathering) add() Reply {
	g.open++
	return func(verdict mcxml.Verdict) {
		if g.verdict.OK() && !verdict.OK() {
			g.verdict = verdict
		}
		g.close()
	}
}

// close says that no more replies will be added.
func (g *gathering) close() {
	g.open--
	if g.open == 0 && g.then != nil {
		g.then(g.verdict)
	}
}
