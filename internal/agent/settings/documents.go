package settings

import (
	"cmp"
	"crypto/sha256"
	"reflect"

	"github.com/fxamacker/cbor/v2"

	"github.com/mcue/mcue/groupcfg"
)

// Documents is what the server last said of the user and their groups. It is stored, and its keys never change.
type Documents struct {
	// Amends is the digest of the configuration that they were fetched under. A configuration given later is newer than they are.
	Amends  [sha256.Size]byte `cbor:"1,keyasint"`
	Profile *groupcfg.Profile `cbor:"2,keyasint"`
	Groups  []groupcfg.Group  `cbor:"3,keyasint"`
}

// ParseDocuments reads what a session has fetched. One bad document refuses them all, as one bad line does a file.
func ParseDocuments(contents [][]byte) (*Documents, error) {
	documents := &Documents{}
	for _, content := range contents {
		groups, profile, err := groupcfg.ParseDocument("a document of the server", content)
		if err != nil {
			return nil, err
		}
		documents.Profile = cmp.Or(documents.Profile, profile)
		documents.Groups = append(documents.Groups, groups...)
	}
	return documents, nil
}

// Documents returns the documents to be stored, or nil.
func (s *InForce) Documents() *Documents { return s.documents }

// Provision takes the device's own configuration, and amends it by the documents if they were fetched under it.
// It reports whether that configuration differs from the one before. [InForce.ApplyRegroups] must follow.
func (s *InForce) Provision(base *groupcfg.Device) (changed bool) {
	digest := digestOf(base)
	changed = digest != s.baseDigest
	s.base = base
	s.baseDigest = digest
	s.provisioned = base

	if s.documents == nil || s.documents.Amends != digest {
		s.documents = nil
		return changed
	}
	if amended, err := base.WithDocuments(s.documents.Profile, s.documents.Groups); err == nil {
		s.provisioned = amended
	}
	return changed
}

// TakeDocuments keeps documents that fit the base, for the next call of [InForce.Provision]. It reports whether they are news.
func (s *InForce) TakeDocuments(documents *Documents) (changed bool, err error) {
	if _, err := s.base.WithDocuments(documents.Profile, documents.Groups); err != nil {
		return false, err
	}
	documents.Amends = s.baseDigest
	if reflect.DeepEqual(documents, s.documents) {
		return false, nil
	}
	s.documents = documents
	return true, nil
}

// digestOf leaves out the server's token, which may be renewed at any time.
func digestOf(device *groupcfg.Device) [sha256.Size]byte {
	plain := *device
	if device.Server != nil {
		plain.Server = &groupcfg.Server{XCAPRoot: device.Server.XCAPRoot}
	}
	data, _ := cbor.Marshal(plain) // It is what a bundle holds, and always encodes.
	return sha256.Sum256(data)
}
