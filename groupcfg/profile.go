package groupcfg

import "github.com/mcue/mcue/announce"

// Profile is the user profile (TS 24.484 clause 8), as far as alerts and affiliation need it.
type Profile struct {
	ID           announce.UserID `cbor:"1,keyasint"`
	Name         string          `cbor:"2,keyasint,omitzero"`
	Organization string          `cbor:"3,keyasint,omitzero"`
	Rights       Rights          `cbor:"4,keyasint"`

	// EmergencyGroup is the group dedicated to alerts. Without it they go to SelectedGroup, until the user selects another.
	EmergencyGroup announce.GroupID `cbor:"5,keyasint,omitzero"`
	SelectedGroup  announce.GroupID `cbor:"6,keyasint,omitzero"`
	// CallFollowsAlert asks the voice application to start an emergency call after an alert (TS 23.280 10.10.2.2.1 note 5).
	CallFollowsAlert bool `cbor:"7,keyasint,omitzero"`

	// Groups lists the groups that the user is a member of.
	Groups               []announce.GroupID `cbor:"8,keyasint,omitempty"`
	ImplicitAffiliations []announce.GroupID `cbor:"9,keyasint,omitempty"`
	// N2 is the most groups that the user may be affiliated to; zero is no limit.
	N2                int               `cbor:"10,keyasint,omitzero"`
	FunctionalAliases []FunctionalAlias `cbor:"11,keyasint,omitempty"`
}

// FunctionalAlias is a URI that names a role, such as sip:incident-commander@fire.example.
type FunctionalAlias string

// Rights is a set of things that a user may do.
type Rights uint32

// The rights. Their values are stored.
const (
	RightAlert Rights = 1 << iota
	RightCancel
	RightOffNetwork
	RightEmergencyCall
	RightEndEmergency
	RightRegroup
	RightWatchAffiliation
	RightAffiliateOthers
	RightRecommendAffiliation
	// RightCancelOthers is mcue's own. TS 24.484 has only one right, for cancelling any alert.
	RightCancelOthers
	// RightRelay is mcue's own too. It lets a gateway tell the server of others' alerts, in their names.
	RightRelay

	// DefaultRights are a user's unless the device file or the fleet file says otherwise.
	DefaultRights = RightAlert | RightCancel | RightOffNetwork
)

// Has reports whether r holds all of the given rights.
func (r Rights) Has(rights Rights) bool { return r&rights == rights }

// Names returns the rights as the device file names them.
func (r Rights) Names() []string {
	names := []string{}
	for _, known := range rightNames() {
		if r.Has(known.right) {
			names = append(names, known.key)
		}
	}
	return names
}

type rightName struct {
	right        Rights
	key, element string
}

// rightNames pairs each right with its name in YAML, and in TS 24.484 8.3.2 if it has one.
func rightNames() []rightName {
	return []rightName{
		{RightAlert, "alert", "allow-activate-emergency-alert"},
		{RightCancel, "cancel", "allow-cancel-emergency-alert"},
		{RightOffNetwork, "off-network", "allow-offnetwork"},
		{RightEmergencyCall, "emergency-call", "allow-emergency-group-call"},
		{RightEndEmergency, "end-emergency", "allow-cancel-group-emergency"},
		{RightRegroup, "regroup", "allow-regroup"},
		{RightWatchAffiliation, "watch-affiliation", "allow-request-affiliated-groups"},
		{RightAffiliateOthers, "affiliate-others", "allow-request-to-affiliate-other-users"},
		{RightRecommendAffiliation, "recommend-affiliation", "allow-recommend-to-affiliate-other-users"},
		{RightCancelOthers, "cancel-others", ""},
		{RightRelay, "relay", ""},
	}
}
