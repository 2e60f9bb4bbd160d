package drill

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/scenario"
)

// partnerPatience covers two servers that have just started finding each other.
const partnerPatience = 10 * time.Second

func (r *run) take(ctx context.Context, step scenario.Step) error {
	if r.began.IsZero() && (step.Verb != scenario.Expect || step.At > 0) {
		r.began = time.Now()
	}
	r.await(ctx, r.began.Add(step.At), "the next step", nil)
	switch step.Verb {
	case scenario.Wait:
		r.await(ctx, time.Now().Add(step.Span), "the next step", nil)
		return nil
	case scenario.Expect:
		r.expect(ctx, step)
		return nil
	case scenario.Partition:
		return r.partition(step.Who)
	case scenario.Regroup:
		return r.regroup(ctx, step)
	default:
	}
	r.tell(time.Now(), describe(step))
	for _, name := range step.Who {
		if err := r.act(ctx, step, name); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func describe(step scenario.Step) string {
	who, s := names(step.Who), "s"
	if len(step.Who) != 1 {
		s = ""
	}
	switch step.Verb {
	case scenario.Alert:
		return who + " raises an emergency alert"
	case scenario.Respond:
		return fmt.Sprintf("%s answer%s %s", who, s, step.Others[0])
	case scenario.Join, scenario.Leave:
		return fmt.Sprintf("%s switch%s %s", who, strings.Repeat("es", len(s)), map[bool]string{true: "on", false: "off"}[step.Verb == scenario.Join])
	case scenario.Move:
		return fmt.Sprintf("%s move%s to %v, %v", who, s, step.Position.Lat, step.Position.Lon)
	case scenario.Loss:
		return fmt.Sprintf("%s now lose%s %.0f%% of datagrams", who, s, 100*step.Share)
	case scenario.Cut, scenario.Restore:
		servers := map[bool]string{true: "the server of %s is %s", false: "the servers of %s are %s"}[len(step.Who) == 1]
		return fmt.Sprintf(servers, who, map[bool]string{true: "cut off", false: "back"}[step.Verb == scenario.Cut])
	case scenario.Ungroup:
		return who + " cancels the regroup"
	default:
		return fmt.Sprint(who, " ", step.Verb, s)
	}
}

func names(all []scenario.Name) string {
	const mostNamed = 4
	if len(all) > mostNamed {
		return fmt.Sprint(len(all), " devices")
	}
	return strings.Trim(list(all), "[]")
}

// act takes a step for one device or system.
func (r *run) act(ctx context.Context, step scenario.Step, name scenario.Name) error {
	switch n := r.Device(name); step.Verb {
	case scenario.Cut, scenario.Restore:
		return r.field.CutServer(ctx, r.system(name), step.Verb == scenario.Cut)
	case scenario.Loss:
		if r.Devices[n].Host != "" {
			return nil
		}
		return r.field.SetLoss(n, step.Share)
	case scenario.Join:
		return r.start(ctx, n)
	case scenario.Leave:
		return r.stop(ctx, n)
	case scenario.Restart:
		return errors.Join(r.stop(ctx, n), r.start(ctx, n))
	default:
	}
	agent, err := r.agent(name)
	if err != nil {
		return err
	}
	var result api.Result
	switch step.Verb {
	case scenario.Alert:
		if result, err = agent.Raise(ctx, api.AlertRequest{Group: string(step.Group)}); err == nil && result.Changed {
			r.alerts = append(r.alerts, &alert{step: step, raised: result.Alert.RaisedAt, told: make(map[string]bool)})
		}
	case scenario.Cancel:
		if result, err = agent.Cancel(ctx, api.CancelRequest{}); err == nil && !result.Changed {
			err = errors.New("it has no alert to cancel")
		}
	case scenario.Respond:
		_, err = agent.Respond(ctx, api.RespondRequest{User: string(r.userID(step.Others[0]))})
	case scenario.Move:
		_, err = agent.SetLocation(ctx, api.LocationRequest{Lat: &step.Position.Lat, Lon: &step.Position.Lon})
	default:
		result, err = agent.CancelRegroup(ctx, api.RegroupCancelRequest{Regroup: string(r.regroups[name])})
	}
	return errors.Join(err, refusal(result))
}

func refusal(result api.Result) error {
	if i := slices.IndexFunc(result.Outcomes, func(o api.Outcome) bool { return o.State != api.DecisionAccepted }); i >= 0 {
		return fmt.Errorf("%s: %s", result.Outcomes[i].State, result.Outcomes[i].Reason)
	}
	return nil
}

func (r *run) partition(apart []scenario.Name) error {
	if len(apart) == 0 {
		r.tell(time.Now(), "the partition is healed")
	} else {
		r.tell(time.Now(), "a partition cuts off "+names(apart))
	}
	for n, d := range r.Devices {
		if d.Host == "" {
			if err := r.field.SetApart(n, slices.Contains(apart, d.Name)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) regroup(ctx context.Context, step scenario.Step) error {
	agent, err := r.agent(step.Who[0])
	if err != nil {
		return err
	}
	r.tell(time.Now(), fmt.Sprintf("%s regroups %s", step.Who[0], names(step.Others)))
	var request api.RegroupRequest
	for _, group := range step.Others {
		request.Groups = append(request.Groups, string(r.groupID(group)))
	}
	var result api.Result
	r.await(ctx, time.Now().Add(partnerPatience), "the partner", func() bool {
		result, err = agent.Regroup(ctx, request)
		return err != nil || result.Outcomes[0].State != api.DecisionFailed
	})
	if result.Regroup != nil {
		r.regroups[step.Who[0]] = result.Regroup.ID
	}
	return errors.Join(err, refusal(result))
}
