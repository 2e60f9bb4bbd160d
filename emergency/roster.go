package emergency

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
)

// roster lists members in the order that they were heard from. The zero value is empty.
type roster struct {
	members []*member
	byUser  map[announce.UserID]*member // by canonical ID
}

type member struct {
	Confirmation
	rollName announce.RollName
	// replacedSerial recognises a late copy of the answer before this one.
	replacedSerial uint32
}

// answersApart bounds the answers that one member gives to one alert. Each has the serial after the one before.
const answersApart = 256

// isLater reports whether an answer replaces the one that is listed. A serial just below the listed one is that of an
// older answer. Any other counts as later, because the first release draws each serial at random.
func (m *member) isLater(serial uint32) bool {
	return m.Serial-serial >= answersApart && serial != m.replacedSerial
}

// rosterNews says what a reply has changed on a roster.
type rosterNews uint8

const (
	nothingNew rosterNews = iota
	newMember
	nowVerified
)

// add lists the sender of v, whose canonical ID is key. It returns nil if there is no room.
func (r *roster) add(now time.Time, key []byte, v *announce.View) (*member, rosterNews) {
	verified := !v.Stamp.IsZero()
	if known := r.byUser[announce.UserID(key)]; known != nil {
		if verified && !known.Verified {
			known.Verified = true
			return known, nowVerified
		}
		return known, nothingNew
	}
	if verified && len(r.members) >= MaxRoster {
		r.dropUnverified()
	}
	if len(r.members) >= MaxRoster {
		return nil, nothingNew
	}
	return r.append(Confirmation{User: announce.UserID(v.Sender), At: now, Verified: verified}), newMember
}

func (r *roster) append(c Confirmation) *member {
	if r.byUser == nil {
		r.byUser = make(map[announce.UserID]*member)
	}
	added := &member{Confirmation: c, rollName: c.User.RollName()}
	r.members = append(r.members, added)
	r.byUser[c.User.Canonical()] = added
	return added
}

// dropUnverified makes room at the cost of the latest member who might be forged, if there is one.
func (r *roster) dropUnverified() {
	for i, listed := range slices.Backward(r.members) {
		if !listed.Verified {
			delete(r.byUser, listed.User.Canonical())
			r.members = slices.Delete(r.members, i, i+1)
			return
		}
	}
}

func (r *roster) rollNames(onlyVerified bool) []announce.RollName {
	names := make([]announce.RollName, 0, len(r.members))
	for _, listed := range r.members {
		if listed.Verified || !onlyVerified {
			names = append(names, listed.rollName)
		}
	}
	return names
}

func (r *roster) list() []Confirmation {
	list := make([]Confirmation, len(r.members))
	for i, listed := range r.members {
		list[i] = listed.Confirmation
	}
	return list
}

func rosterOf(list []Confirmation) roster {
	var r roster
	for _, c := range list {
		r.append(c)
	}
	return r
}
