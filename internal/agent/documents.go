package agent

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

// digestOf leaves out the token, which may be renewed at any time.
func digestOf(device *groupcfg.Device) [sha256.Size]byte {
	plain := *device
	if device.Server != nil {
		plain.Server = &groupcfg.Server{XCAPRoot: device.Server.XCAPRoot}
	}
	data, _ := cbor.Marshal(plain) // It is what a bundle holds, and always encodes.
	return sha256.Sum256(data)
}

// parseDocuments reads what a session has fetched. One bad document refuses them all, as one bad line does a file.
func parseDocuments(contents [][]byte) (*Documents, error) {
	documents := &Documents{}
	for _, content := range contents {
		groups, profile, err := groupcfg.ParseDocument("a document of the server", content)
		if err != nil {
			return nil, err
		}
		documents.Profile, documents.Groups = cmp.Or(documents.Profile, profile), append(documents.Groups, groups...)
	}
	return documents, nil
}

// provision puts the device's own configuration in force, amended by the documents if they belong to it.
func (c *Core) provision(base *groupcfg.Device) {
	digest := digestOf(base)
	changed := digest != c.baseDigest
	c.base, c.baseDigest = base, digest
	device := base
	if c.documents != nil && c.documents.Amends != digest {
		c.documents = nil
	}
	if c.documents != nil {
		if amended, err := base.WithDocuments(c.documents.Profile, c.documents.Groups); err == nil {
			device = amended
		}
	}
	c.configure(device)
	c.configureServer(changed && c.hasServer() && device.Server.XCAPRoot != "")
}

// DocumentsFetched takes the server's documents. On an error the last good ones stay in force.
func (c *Core) DocumentsFetched(documents *Documents, err error) {
	if err == nil {
		_, err = c.base.WithDocuments(documents.Profile, documents.Groups)
	}
	key := warningKey{code: "documents-failed"}
	if err != nil {
		c.warn(key, "the server's documents are not in force (%v), so the last good ones are", err).source = fromServer
		return
	}
	c.clearWarning(key)
	if documents.Amends = c.baseDigest; !reflect.DeepEqual(documents, c.documents) {
		c.documents = documents
		c.heard.markAt(c.clock.now)
		c.reconfigure(c.base)
	}
}
