package judge

// This file judges that an alert brings the end of the one before it on the same device.

// lastEnded returns the alert of its present user that a device has ended last, or nil.
// One that ended before the last start does not count, since the device may have forgotten it.
func (u *unit) lastEnded() *alert {
	a := u.own.ended
	if a == nil || u.own.alert != nil {
		return nil
	}
	if a.user != u.userID() || a.silentSince <= u.bootedAt {
		return nil
	}
	return a
}

// judgeSuccession judges an agent that has been given a packet. If that is a device's own record, the alert before must be over.
func (r *run) judgeSuccession(u *unit, p *packet, next *alert) {
	if next == nil || next.follows == nil {
		return
	}
	isOwnRecord := p.author == next.origin && !p.Record.IsZero()
	if !isOwnRecord || u.group(p.Group) == nil {
		return
	}
	s := &next.follows.seen[u.index]
	if s.outlived || next.user == u.status.User {
		return
	}
	r.look(u)
	if s.open() && !r.excusesAnonymous(u, next.follows) {
		r.fail(EarlierOpen, "%s has the record of %v, and still shows %v as open", u.name, next, next.follows)
	}
	s.outlived = true
}

// judgeStraggler judges an agent that sounds for an alert by its ID.
func (r *run) judgeStraggler(u *unit, a *alert) {
	if a.seen[u.index].outlived {
		r.fail(EarlierOpen, "%s sounds for %v, and has had the record of the next", u.name, a)
	}
}
