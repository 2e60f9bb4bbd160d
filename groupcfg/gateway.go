package groupcfg

import (
	"net/netip"
	"time"

	"github.com/mcue/mcue/announce"
)

// MaxHosted is the most users that one gateway hosts.
const MaxHosted = 250

// Gateway holds the settings of an MC gateway UE (TS 23.280 4). The zero value is none.
type Gateway struct {
	// Relay passes alerts on between the device's interfaces, and between those and the server.
	Relay bool `cbor:"1,keyasint,omitzero"`
	// Credentials lets it relay these users' alerts to a server that grants it no right to.
	Credentials []Credential `cbor:"2,keyasint,omitempty"`
	TAK         *TAK         `cbor:"3,keyasint,omitzero"`

	// Listen is where the control API and the console are served over HTTPS, if anywhere.
	Listen string `cbor:"4,keyasint,omitzero"`
	// Names holds the host names and addresses that clients use for it.
	Names []string `cbor:"5,keyasint,omitempty"`
	// Certificate holds a chain and its key, as PEM. Without it the agent makes its own.
	Certificate Secret       `cbor:"6,keyasint,omitzero"`
	Users       []HostedUser `cbor:"7,keyasint,omitempty"`
}

// Credential is another user's access token for the server.
type Credential struct {
	User  announce.UserID `cbor:"1,keyasint"`
	Token Secret          `cbor:"2,keyasint"`
}

// HostedUser is the user of a device that cannot run an MC client.
type HostedUser struct {
	Profile Profile `cbor:"1,keyasint"`
	Groups  []Group `cbor:"2,keyasint"`
	// APIToken lets their device act for them at the gateway. Without a ServerToken they have no registration of their own.
	APIToken    Secret `cbor:"3,keyasint"`
	ServerToken Secret `cbor:"4,keyasint,omitzero"`
}

// Hosted returns the configuration of a user's client on this gateway.
// It has no position, since the gateway's is not the user's.
func (d *Device) Hosted(user HostedUser) *Device {
	hosted := &Device{
		User:       user.Profile,
		Groups:     user.Groups,
		Interfaces: d.Interfaces,
		OffNetwork: d.OffNetwork,
		LoneWorker: d.LoneWorker,
	}
	if d.Server != nil && user.ServerToken != "" {
		server := *d.Server
		server.Token = user.ServerToken
		// The gateway's own SIP identity and password are not the user's.
		server.PublicID, server.DigestUser, server.DigestPassword = "", "", ""
		hosted.Server = &server
	}
	return hosted
}

// TAK says where alerts go as Cursor-on-Target events.
type TAK struct {
	Interface string         `cbor:"1,keyasint"`
	Address   netip.AddrPort `cbor:"2,keyasint"`
	// SealedGroups holds the groups with a key whose alerts may go there, in the clear.
	SealedGroups []announce.GroupID `cbor:"3,keyasint,omitempty"`
}

// Button is an emergency button on an evdev device.
type Button struct {
	Device string        `cbor:"1,keyasint"`
	Key    uint16        `cbor:"2,keyasint"`
	Hold   time.Duration `cbor:"3,keyasint"`
}

// LoneWorker holds the defaults of the check-in timer. Either may be zero.
type LoneWorker struct {
	Interval time.Duration `cbor:"1,keyasint,omitzero"`
	// Warning is how long before the alert the user is reminded.
	Warning time.Duration `cbor:"2,keyasint,omitzero"`
}

// Trigger names what a hook runs on. Its values are stored.
type Trigger string

// The triggers.
const (
	// OnAlert says that the user's own alert has been raised, or has resumed.
	OnAlert Trigger = "alert"
	// OnConfirmed is the first word that anyone has the own alert.
	OnConfirmed Trigger = "confirmed"
	// OnHeard says that another user's alert has been heard.
	OnHeard Trigger = "heard"
	// OnCancelled is for the own alert and for one heard.
	OnCancelled Trigger = "cancelled"
	// OnLost says that another user's alert is no longer heard.
	OnLost Trigger = "lost"
	// OnCancelledByOther says that someone else has cancelled the own alert. OnCancelled runs too, after it.
	OnCancelledByOther Trigger = "cancelled-by-other"
	// OnCall says that an emergency call should follow the own alert.
	OnCall Trigger = "call"
	// OnCountdown says that an alert will be raised unless the user acts, and OnAborted that they have.
	OnCountdown Trigger = "countdown"
	OnAborted   Trigger = "aborted"
)

// Hook is a program that runs on events.
type Hook struct {
	On []Trigger `cbor:"1,keyasint"`
	// Run is the program's path, and its arguments.
	Run     []string      `cbor:"2,keyasint"`
	Timeout time.Duration `cbor:"3,keyasint"`
	// WhenSilent lets it run during a silent alert too.
	WhenSilent bool `cbor:"4,keyasint,omitzero"`
}
