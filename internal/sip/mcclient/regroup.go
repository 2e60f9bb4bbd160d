package mcclient

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

const (
	// resultPatience is the wait for the result that our server sends after accepting. Other makers' servers send none.
	resultPatience = 4 * time.Second
	// idAttempts is how many IDs are tried before "in use" is the answer.
	idAttempts = 4
	// maxHeld allows for several systems' regroups, and for ended ones.
	maxHeld = 4 * mcxml.MaxRegroups
)

// Regroup is a regroup that this client is in, or was in. It is stored, and its keys never change.
type Regroup struct {
	mcxml.Regroup `cbor:"1,keyasint"`
	// Ended means that it is kept only for the alerts that went through it, until [Client.Forget].
	Ended bool `cbor:"2,keyasint,omitzero"`
}

// RegroupDone ends a request about a regroup. The outcome's subject is the regroup's final ID.
// result is nil if the server gave none.
type RegroupDone func(outcome Outcome, result *mcxml.RegroupResult)

// regroupRequest is a request whose verdict or result is awaited. The two may come in either order.
type regroupRequest struct {
	mcxml.Regroup
	result *mcxml.RegroupResult
	// giveUp is when to stop waiting for the result. It is zero until the server has accepted.
	giveUp time.Time
	done   RegroupDone
}

type regroups struct {
	held     []Regroup
	requests []*regroupRequest
}

func (r *regroups) deadline() (next time.Time) {
	for _, request := range r.requests {
		next = deadline.Earliest(next, request.giveUp)
	}
	return next
}

func (r *regroups) find(id announce.GroupID) int {
	return slices.IndexFunc(r.held, func(held Regroup) bool { return sameID(held.ID, id) })
}

// Regroups returns those that this client is in, and those that have ended and are not forgotten.
func (c *Client) Regroups() []Regroup { return slices.Clone(c.regroups.held) }

// Forget drops the ended regroups that are not needed, and reports whether there were any.
func (c *Client) Forget(needed func(announce.GroupID) bool) bool {
	before := len(c.regroups.held)
	c.regroups.held = slices.DeleteFunc(c.regroups.held, func(r Regroup) bool { return r.Ended && !needed(r.ID) })
	return len(c.regroups.held) < before
}

// receiveRegroup takes the notice that a regroup has been made or removed (TS 24.379 16). Either may be a repeat.
func (c *Client) receiveRegroup(notice mcxml.Regroup) {
	r := &c.regroups
	if notice.Remove {
		c.endRegroups(func(held Regroup) bool { return sameID(held.ID, notice.ID) })
		return
	}
	if len(notice.Groups)+len(notice.Users) == 0 { // A server need not tell a user who else is in it.
		notice.Users = []announce.UserID{c.profile.ID}
	}
	notice.Members = notice.Members[:min(len(notice.Members), groupcfg.MaxListedMembers)]
	i := r.find(notice.ID)
	noRoom := i < 0 && len(r.held) >= maxHeld
	switch {
	case notice.Validate() != nil || noRoom:
		c.tell(Notice{Kind: RegroupUnusable, Group: notice.ID})
		return
	case i < 0:
		r.held = append(r.held, Regroup{Regroup: notice})
	case !r.held[i].Ended && r.held[i].Same(&notice):
		return
	default:
		r.held[i] = Regroup{Regroup: notice}
	}
	c.effects.Save = true
	c.tell(Notice{Kind: Regrouped, Group: notice.ID, User: notice.Requester})
}

func (c *Client) endRegroups(over func(Regroup) bool) {
	for i, held := range c.regroups.held {
		if !held.Ended && over(held) {
			c.regroups.held[i].Ended = true
			c.effects.Save = true
			c.tell(Notice{Kind: RegroupEnded, Group: held.ID})
		}
	}
}

// leaveRegroups takes the client out of each regroup whose last constituent group it has just left (TS 23.280 10.15.3.3.1).
func (c *Client) leaveRegroups(left []announce.GroupID) {
	c.endRegroups(func(r Regroup) bool {
		if r.Systems != nil {
			return false // Only our own server names the systems, and it sends a removal for this case.
		}
		return len(common(r.Groups, left)) > 0 && len(common(r.Groups, c.groups.inForce)) == 0
	})
}

// receiveRegroupNews takes our own server's list of the client's regroups, and its result of a request.
func (c *Client) receiveRegroupNews(x mcxml.Extension) {
	if x.ListsRegroups {
		c.endRegroups(func(r Regroup) bool { return !holds(x.InRegroups, r.ID) })
	}
	for _, request := range c.regroups.requests {
		if result := x.RegroupResult; result != nil && sameID(request.ID, result.ID) && request.Remove == result.Removed {
			request.result = result
		}
	}
}

// RequestRegroup asks for a regroup, or for its removal. An ID that is missing, or in use, is replaced by a new one.
func (c *Client) RequestRegroup(now time.Time, regroup mcxml.Regroup, done RegroupDone) {
	c.now = now
	request := &regroupRequest{Regroup: regroup, done: done}
	c.regroups.requests = append(c.regroups.requests, request)
	c.sendRegroup(request, idAttempts)
}

func (c *Client) sendRegroup(request *regroupRequest, attempts int) {
	if request.ID == "" {
		request.ID = announce.GroupID(fmt.Sprintf("sip:regroup-%06x@%s", c.random.Uint32N(1<<24), c.domain))
	}
	body := mcxml.Body{Info: &mcxml.Info{ClientID: c.id}, Regroups: []mcxml.Regroup{request.Regroup}}
	c.request(Message, body, func(verdict mcxml.Verdict) {
		switch {
		case verdict.OK():
			request.giveUp = c.now.Add(resultPatience)
			if !request.Remove {
				c.tell(Notice{Kind: RegroupAccepted, Group: request.ID})
			}
		case verdict.Warning == mcxml.WarnRegroupIDInUse && !request.Remove && attempts > 1:
			request.ID = ""
			c.sendRegroup(request, attempts-1)
		default:
			c.failRegroup(request, verdict)
		}
	})
}

func (c *Client) failRegroup(request *regroupRequest, verdict mcxml.Verdict) {
	outcome := outcomeOf(string(request.ID), mcxml.Matter{Act: "make or cancel this regroup"}, verdict)
	if verdict.Status == 480 { // For a regroup, 480 is a decision: an unknown group, or another server's rejection.
		outcome.Result = Refused
	}
	c.regroups.requests = slices.DeleteFunc(c.regroups.requests, func(other *regroupRequest) bool { return other == request })
	request.done(outcome, nil)
}

// concludeRegroups ends each accepted request whose result has come, or is no longer to be expected.
func (c *Client) concludeRegroups() {
	c.regroups.requests = slices.DeleteFunc(c.regroups.requests, func(request *regroupRequest) bool {
		accepted := !request.giveUp.IsZero()
		resultExpected := request.result == nil && c.online && !deadline.Due(request.giveUp, c.now)
		if !accepted || resultExpected {
			return false
		}
		if request.result != nil && request.result.Undone != "" {
			request.done(Outcome{string(request.ID), Refused, request.result.Undone}, nil)
		} else {
			request.done(Outcome{string(request.ID), Accepted, ""}, request.result)
		}
		return true
	})
}

// ListRegroups asks the server for the regroups in force.
// If the server does not say, known is false, and the list holds only those that this client is in.
func (c *Client) ListRegroups(done func(list []mcxml.Regroup, known bool)) {
	info := &mcxml.Info{ClientID: c.id, Extension: mcxml.Extension{AsksRegroups: true}}
	c.request(Message, mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		if verdict.OK() && verdict.Info != nil && verdict.Info.ListsRegroups {
			done(verdict.Regroups, true)
			return
		}
		var own []mcxml.Regroup
		for _, held := range c.regroups.held {
			if !held.Ended {
				own = append(own, held.Regroup)
			}
		}
		done(own, false)
	})
}
